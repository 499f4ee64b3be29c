"""Files and frames to a checked `Cohort`, in three steps.

`formats` makes a `Table` of typed columns, `shapes` turns its rows into subjects and events, and `cohort` and
`codings` check those. `columns` holds the parsers that the steps share.
"""
