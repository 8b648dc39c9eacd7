"""A folder for each study, named after its command. No study imports another. Each has:

study.py    the public function; the type of its RECORD; the FILES that it may write; `repeat`, from a record
words.py    `summarise`
figures.py  `draw`; perhaps `pages` that hold the figures, and `overlay` or `curves` for `hivabm plot`
"""
