# Writes the invented files beside it: Rscript make.R. It needs rjags for the draws.
stages <- c("seed", "adult")
named <- function(x) matrix(x, 2, byrow = TRUE, dimnames = list(stages, stages))
U <- named(c(0, 0, 0.5, 0.5))
births <- function(f) named(c(0, f, 0, 0))
A <- U + births(3)

counts <- c(10, 4)
grow <- function(n) A %*% n
save(A, counts, grow, file = "workspace.RData")
saveRDS(A, "matrix.rds", version = 2)
saveRDS(A, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(as.data.frame(A), "frame.rds")
saveRDS(data.frame(stage = factor(stages), seed = A[, 1], adult = A[, 2], row.names = NULL), "column.rds")
saveRDS(as.table(A), "table.rds", compress = "xz")
saveRDS(Matrix::Matrix(A, sparse = TRUE), "sparse.rds")

plant <- list(T = U, F = births(3))
save(plant, file = "popbio.rda", compress = "bzip2")
saveRDS(list(matU = U, matF = births(3), matC = 0 * U), "rage.rds")
saveRDS(list(matU = U, matF = births(3), matC = matrix("x", 2, 2)), "text.rds")

model <- function(f) list(matU = U, matF = births(f))
sites <- list(north = list(`2019` = model(3), `2020` = model(6)), south = list(`2019` = model(1)))
years <- array(c(A, U + births(6)), c(2, 2, 2), list(stages, stages, c("wet", "dry")))
unnamed <- list(A, U + births(6))
save(sites, years, unnamed, file = "several.RData")
saveRDS(counts, "vector.rds")

code <- "model { f ~ dunif(1, 2); for (i in 1:2) { s[i] ~ dbeta(5, 5) } }"
seeds <- lapply(1:2, function(k) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
sampler <- rjags::jags.model(textConnection(code), inits = seeds, n.chains = 2, quiet = TRUE)
chains <- rjags::coda.samples(sampler, c("f", "s"), 3, progress.bar = "none")
saveRDS(chains, "chains.rds")
write.csv(as.matrix(chains), "chains.csv")
saveRDS(data.frame(age = 0:3, lx = c(1, 0.5, 0.25, 0), mx = c(0, 1, 2, 0)), "life.rds")
