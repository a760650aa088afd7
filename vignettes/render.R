# Renders the R package's vignette as Markdown, into the folder that is named.
stopifnot(anchorstats::python_ready())
source <- normalizePath("r-wrapper/vignettes/anchorstats.Rmd")
setwd(commandArgs(trailingOnly = TRUE))
knitr::opts_chunk$set(fig.path = "from-r/", error = FALSE)
lines <- readLines(source)
body <- lines[-seq_len(which(lines == "---")[2])]
text <- c("# The same work from R", body)
invisible(knitr::knit(text = text, output = "from-r.md", quiet = TRUE))
