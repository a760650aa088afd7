"""The versioned form in which results are saved, pickled and sent to R.

A fit becomes a record: nested dicts of numbers, text and arrays. `fits` puts it together from
parts, and each part has a file that both writes and reads it. The keys in those files are the
format, so they stay as they are when the code's own names change.

To add a field, write it in its part, read it with a default for older records, and check it in
`validation`. If an earlier release would misread the fit without it, raise `records.VERSION`.
"""
