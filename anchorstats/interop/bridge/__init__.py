"""What the R package calls, and what it is sent. Nothing here is public.

`calls` lists the calls. They are answered in `levels`, `rows`, `fitting`, `risks`, `questions` and
`imputations`. Requests are read by `inputs`, `targets` and `judges`, and replies are written by
`replies`, `reports` and `messages`. `wire` carries both.
"""
