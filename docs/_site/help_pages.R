# Writes each help page in the first folder as HTML, into the second.
# aliases.json says which names each page describes.
folders <- commandArgs(trailingOnly = TRUE)
sources <- list.files(folders[1], "[.]Rd$", full.names = TRUE)

pages <- lapply(sources, tools::parse_Rd, encoding = "UTF-8")
names(pages) <- tools::file_path_sans_ext(basename(sources))
aliases <- lapply(pages, function(page) {
  tags <- vapply(page, attr, "", "Rd_tag")
  unlist(page[tags == "\\alias"])
})
links <- rep(paste0(names(pages), ".md"), lengths(aliases))
names(links) <- unlist(aliases)

for (name in names(pages)) {
  # R would warn of each link to another package. `R CMD check` tests those.
  suppressWarnings(tools::Rd2HTML(
    pages[[name]], file.path(folders[2], paste0(name, ".html")),
    package = "anchorstats", Links = links, Links2 = links
  ))
}
jsonlite::write_json(aliases, file.path(folders[2], "aliases.json"))
