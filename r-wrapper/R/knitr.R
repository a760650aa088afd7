# A table in a knitr document.

is_asis_chunk <- function() {
  isTRUE(getOption("knitr.in.progress")) && identical(knitr::opts_current$get("results"), "asis")
}

# Give the table in the language of the document. Other documents get the text in a code block.
as_markup <- function(table) {
  if (knitr::is_latex_output()) {
    if (requireNamespace("rmarkdown", quietly = TRUE)) {
      knitr::knit_meta_add(list(rmarkdown::latex_dependency("booktabs")))
    }
    return(c("", format(table, "latex"), ""))
  }
  if (knitr::is_html_output() || identical(knitr::opts_knit$get("out.format"), "html")) {
    html <- format(table, "html")
    # pandoc would read the text within plain HTML as Markdown.
    if (!is.null(knitr::pandoc_to())) {
      html <- fenced(html, "{=html}")
    }
    return(c("", html, ""))
  }
  c("", fenced(format(table)), "")
}

# Use a fence longer than any backticks in the text, which then cannot close it.
fenced <- function(text, language = "") {
  longest <- max(attr(gregexpr("`+", text)[[1]], "match.length"))
  fence <- strrep("`", max(3, longest + 1))
  c(paste0(fence, language), text, fence)
}
