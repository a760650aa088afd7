# What happens when the package loads.

.onLoad <- function(libname, pkgname) {
  # Installing loads the package once, so this also stops an install.
  if (!nzchar(carried("anchorstats", "__init__.py"))) {
    stop(
      "This copy of anchorstats lacks its Python code, since git made no symbolic links, as is ",
      "usual on Windows. Install the source tarball, anchorstats_<version>.tar.gz, which ",
      "`make r-tarball` builds where there are links.",
      call. = FALSE
    )
  }
  # marginaleffects refuses a class that this option does not list.
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, c("anchor_lm", "anchor_glm")))
  when_loaded("texreg", register_texreg)
}

when_loaded <- function(package, action) {
  setHook(packageEvent(package, "onLoad"), action)
  if (isNamespaceLoaded(package)) {
    action()
  }
}
