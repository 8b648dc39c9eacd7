"""From a user's bytes to a table of text: `unzipping`, then `workbooks` or `decoding` and `text_tables`."""
