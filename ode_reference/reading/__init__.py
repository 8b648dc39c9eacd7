"""From a user's bytes to a table of text: `workbooks`, or `decoding` and then `text_tables`."""
