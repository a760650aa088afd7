# Writes each of the R package's help pages as HTML, into the folder that is named.
# aliases.json says which page describes each name.
arguments <- commandArgs(trailingOnly = TRUE)
sources <- list.files(arguments[1], "[.]Rd$", full.names = TRUE)
folder <- arguments[2]

pages <- lapply(sources, tools::parse_Rd, encoding = "UTF-8")
names(pages) <- tools::file_path_sans_ext(basename(sources))
aliases <- lapply(pages, function(page) {
  tags <- vapply(page, attr, "", "Rd_tag")
  unlist(page[tags == "\\alias"])
})
links <- setNames(rep(paste0(names(pages), ".md"), lengths(aliases)), unlist(aliases))

for (name in names(pages)) {
  html <- file.path(folder, paste0(name, ".html"))
  # R would warn of each link to another package. `R CMD check` tests those.
  suppressWarnings(
    tools::Rd2HTML(pages[[name]], html, package = "anchorstats", Links = links, Links2 = links)
  )
}
jsonlite::write_json(aliases, file.path(folder, "aliases.json"))
