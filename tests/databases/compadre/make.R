# Writes the small invented databases in this folder. Run here: Rscript make.R

rows <- function(...) rbind(..., deparse.level = 0)
model <- function(U, F, C = 0 * U, A = U + F + C) list(matA = A, matU = U, matF = F, matC = C)
U <- rows(c(0, 0), c(0.5, 0.5))
F <- rows(c(0, 3), c(0, 0))
none <- matrix(NA, 2, 2)

mat <- list(
  model(U, F),                                       # 1: sound
  model(U, F, A = rows(c(0, 6), c(0.5, 0.5))),       # 2: the split does not add up
  model(none, none, none, A = U + F),                # 3: not split
  model(U, rows(c(0, NA), c(0, 0))),                 # 4: a missing fertility
  model(rows(c(-0.1, 0), c(0.5, 0.5)), F),           # 5: a negative rate
  model(matrix(0.1, 3, 3), F, 0 * F, A = U + F),     # 6: matU has another size
  list(matA = "lost"),                               # 7: no matrix at all
  model(diag(2), 0 * F),                             # 8: tied, and no one dies
  model(rows(c(0, 0, 0), c(0.5, 0, 0), c(0, 0.5, 0)),
        rows(c(0L, 0L, 24L), 0L, 0L), rows(c(0, 0, 8), 0, 0))  # 9: integers, and clones
)
classes <- function(names) data.frame(
  MatrixClassOrganized = c("prop", rep("active", length(names) - 1)),
  MatrixClassAuthor = names, MatrixClassNumber = seq_along(names), stringsAsFactors = TRUE
)
matrixClass <- rep(list(classes(c("seed", "adult"))), 9)
matrixClass[[2]] <- classes(c("<script>", iconv("10 cm\u00b2", "UTF-8", "latin1")))
matrixClass[[9]] <- classes(c("small", "small", NA))
metadata <- data.frame(
  SpeciesAccepted = c("Herba prima", "=1+1", rep("Herba fracta", 5), "Arbor \u00e6terna", "Arbor tertia"),
  OrganismType = factor(c(rep("Herb", 7), "Tree", "Tree")),
  Authors = "Invented", YearPublication = as.character(2001:2009),
  MatrixDimension = c(rep(2L, 8), 3L), Lat = c(48.5, NA, 1:7), stringsAsFactors = FALSE
)

compadre <- list(metadata = metadata, matrixClass = matrixClass, mat = mat, version = list(Version = "0.4"))
save(compadre, file = "list.RData", version = 2)

setClass("CompadreMat", representation(
  matA = "ANY", matU = "ANY", matF = "ANY", matC = "ANY", matrixClass = "data.frame"
))
setClass("CompadreDB", representation(data = "data.frame", version = "list"))
data <- metadata
data$mat <- Map(function(m, k) do.call(new, c("CompadreMat", m, list(matrixClass = k))), mat, matrixClass)
object <- new("CompadreDB", data = data, version = list(Version = "0.5"))
other <- 1:10
save(other, object, file = "object.RData", compress = "xz")
saveRDS(object, "object.rds", compress = "bzip2")

save(compadre, object, file = "two.RData")
other <- 1:1e9
save(other, file = "range.RData")
compadre$mat <- mat[1:3]
save(compadre, file = "unmatched.RData")
