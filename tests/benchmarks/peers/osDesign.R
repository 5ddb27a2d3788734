# Prints the seconds for one replicate: draw 100 from each cell, and fit three methods to the counts.
suppressMessages(library(osDesign))
cohort <- read.csv(commandArgs(TRUE)[1])
replicates <- as.integer(commandArgs(TRUE)[2])
table <- merge(cohort[cohort$relapse == 0, ], cohort[cohort$relapse == 1, ], by = c("ih", "uh", "stage"))
controls <- tapply(table$n.x, table$ih, sum)
cases <- tapply(table$n.y, table$ih, sum)
draw <- function(counts) ave(counts, table$ih, FUN = function(cell) rmvhyper(cell, 100))
set.seed(1)
taken <- system.time(for (i in seq_len(replicates)) {
  table$controls <- draw(table$n.x)
  table$cases <- draw(table$n.y)
  for (method in c("WL", "PL", "ML")) {
    tps(cbind(cases, controls) ~ factor(stage) + uh, data = table, nn0 = as.vector(controls),
        nn1 = as.vector(cases), group = table$ih + 1, method = method)
  }
})
cat("RESULT", taken[["elapsed"]] / replicates)
