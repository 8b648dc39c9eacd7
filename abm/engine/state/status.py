"""The values of `control.status`: what the loop is to do when it is called, or why it has returned."""

#: Start the output's next replicate; or go on from the state as it is, with a cleared scratch space.
NOT_BEGUN, HANDED_OVER = 0, 1
RUNNING, FINISHED = 2, 3
#: Let Python hear Ctrl-C; or let it make an array larger. Neither has any effect on the path.
PAUSED, FULL = 4, 5
#: A rate is negative or not finite, or would take somebody from an empty compartment.
BAD_RATE = 6
#: Let Python choose the people of a campaign that moves a fixed number; see campaigns.py.
CHOOSING = 7
#: A rule's chance is not from 0 to 1; or triggers keep firing at one instant.
BAD_CHANCE, ENDLESS = 8, 9
