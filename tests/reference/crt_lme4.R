# Mixed models of the made-up trials in crt_lme4.csv. In this folder: Rscript crt_lme4.R
library(lme4)
cells <- read.csv("crt_lme4.csv")
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")

# Participants with exactly the cell's mean and standard deviation, or its events.
people <- function(cell) with(cell, {
  y <- if (family == "binomial") as.numeric(seq_len(n) <= outcome)
       else if (n == 1) outcome else outcome + sd * scale(seq_len(n))[, 1]
  data.frame(cluster = factor(cluster), period = factor(period), treated, y)
})

fit <- function(part) {
  rows <- do.call(rbind, lapply(split(part, seq_len(nrow(part))), people))
  terms <- "period + treated + (1 | cluster) + (1 | cluster:period)"
  if (nlevels(rows$period) == 1) terms <- "treated + (1 | cluster)"
  if (part$family[1] == "gaussian") {
    model <- lmer(paste("y ~", terms), rows, control = tight)
    parts <- as.data.frame(VarCorr(model))$vcov
    more <- list(
      df = pbkrtest::get_Lb_ddf(model, as.numeric(names(fixef(model)) == "treated")),
      icc = 1 - sigma(model)^2 / sum(parts), sd = sqrt(sum(parts))
    )
  } else {
    link <- rep(qlogis(mean(rows$y)), nrow(rows))
    for (round in 1:10) {  # marginal quasi-likelihood
      rows$w <- dlogis(link)
      rows$working <- link + (rows$y - plogis(link)) / rows$w
      model <- lmer(paste("working ~", terms), rows, weights = w, control = tight)
      link <- predict(model, re.form = NA)
    }
    laplace <- glmer(paste("y ~", terms), rows, binomial, control = glmerControl("bobyqa"))
    more <- list(glmer_z = coef(summary(laplace))["treated", 3])
  }
  effect <- coef(summary(model))["treated", ]
  c(list(layout = part$layout[1], family = part$family[1], periods = nlevels(rows$period),
         estimate = effect[[1]], se = effect[[2]]), more)
}

stage1 <- c(parallel = 1, crossover = 2, wedge = 3)
fits <- list()
for (trial in split(cells, cells[c("layout", "family")])) {
  fits <- c(fits, list(fit(trial[trial$period <= stage1[trial$layout[1]], ]), fit(trial)))
}
source <- paste("lme4", packageVersion("lme4"), "and pbkrtest", packageVersion("pbkrtest"))
jsonlite::write_json(list(source = source, fits = fits), "crt_lme4.json", auto_unbox = TRUE, digits = 7, pretty = TRUE)
