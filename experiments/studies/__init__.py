"""A folder for each study, named after its command. No study imports another. Each has:

study.py    the public function, marked `keeps_warnings` and, if it is long, `resumable`; the type of its RECORD;
            the FILES that it may write; `repeat`, from a record
words.py    `summarise`; perhaps `warnings`, if it has more than the record's `cautions`
figures.py  `draw`; perhaps `pages` that hold the figures, and `overlay` or `curves` for `hivabm plot`
"""
