"""From a user's bytes to a table of text: `workbooks`, or `decoding` and then `text_tables`.

And from such a table to a `series`: `headers` finds the `sheets`' columns, turning a table that runs `across`;
`time_columns` reads the `time_labels` and puts them on `axes`; `values` reads the numbers.
"""
