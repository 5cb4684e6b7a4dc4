# Writes gsd_rpact.json: Rscript tests/reference/gsd_rpact.R > tests/reference/gsd_rpact.json
suppressMessages(library(rpact))
setLogLevel("DISABLED")

timing <- c(0.25, 0.55, 0.8, 1)
design <- function(...) {
  suppressWarnings(getDesignGroupSequential(informationRates = timing, tolerance = 1e-9, ...))
}
with_futility <- function(binding, ...) {
  design(futilityBounds = c(0, 0.5, 1), bindingFutility = binding, ...)
}
designs <- list(
  haybittle_peto = design(typeOfDesign = "HP"),
  custom = design(typeOfDesign = "asUser", userAlphaSpending = c(0, 0.005, 0.01, 0.025)),
  wang_tsiatis = design(typeOfDesign = "WT", deltaWT = 0.2),
  two_sided = design(typeOfDesign = "asP", sided = 2, alpha = 0.05),
  two_sided_futility = design(typeOfDesign = "asOF", sided = 2, alpha = 0.05, typeBetaSpending = "bsP"),
  given = with_futility(FALSE, typeOfDesign = "asOF"),
  given_binding = with_futility(TRUE, typeOfDesign = "asP"),
  wang_tsiatis_binding = with_futility(TRUE, typeOfDesign = "WT", deltaWT = 0.2)
)

wedge <- design(
  typeOfDesign = "asP", sided = 2, alpha = 0.05, typeBetaSpending = "bsHSD", gammaB = 2,
  bindingFutility = TRUE
)

dropped <- lapply(c(spread = TRUE, carried = FALSE), function(adjust) {
  suppressWarnings(getDesignGroupSequential(
    kMax = 5, sided = 2, alpha = 0.05, beta = 0.1, typeOfDesign = "asP", tolerance = 1e-9,
    typeBetaSpending = "bsHSD", gammaB = -4, bindingFutility = FALSE, betaAdjustment = adjust
  ))$futilityBounds
})

characteristics <- function(d) {
  found <- getDesignCharacteristics(d)
  c(d$criticalValues, found$inflationFactor, found$averageSampleNumber0, found$averageSampleNumber1)
}

# One mean with unit variance and a million observations, so the drift is 1,000 times the mean.
analysis <- function(d) {
  n <- 1e6 * timing[1:3]
  data <- getDataset(cumN = n, cumMeans = c(1, 2, 2.7) / sqrt(n), cumStDevs = rep(1, 3))
  r <- suppressWarnings(getAnalysisResults(d, data, normalApproximation = TRUE))
  limits <- c(
    r$medianUnbiasedEstimates[3], r$finalConfidenceIntervalLowerBounds[3],
    r$finalConfidenceIntervalUpperBounds[3], r$repeatedConfidenceIntervalLowerBounds[3]
  )
  c(r$finalPValues[3], r$repeatedPValues[3], 1000 * limits)
}

obf <- design(typeOfDesign = "asOF")
rates <- getSampleSizeRates(obf, pi1 = 0.14, pi2 = 0.15, thetaH0 = 0.05, allocationRatioPlanned = 2)
means <- getSampleSizeMeans(obf,
  alternative = 2, thetaH0 = -1, stDev = 10, allocationRatioPlanned = 2, normalApproximation = TRUE
)
survival <- getSampleSizeSurvival(obf,
  hazardRatio = 0.7, lambda2 = c(0.05, 0.02), piecewiseSurvivalTime = c(0, 6),
  accrualTime = c(0, 4, 12), accrualIntensity = c(0.1, 0.3), accrualIntensityType = "relative",
  followUpTime = 12, allocationRatioPlanned = 2,
  dropoutRate1 = 0.1, dropoutRate2 = 0.1, dropoutTime = 12
)
sizes <- list(
  binary = c(rates$numberOfSubjects),
  normal = c(means$numberOfSubjects, means$criticalValuesEffectScale),
  survival = c(
    survival$numberOfSubjects, survival$criticalValuesEffectScale,
    survival$eventsPerStage, survival$analysisTime
  )
)

section <- function(name, rows) {
  numbers <- sapply(rows, function(x) toString(ifelse(is.finite(x), signif(x, 10), "null")))
  lines <- paste0('    "', names(rows), '": [', numbers, "]", collapse = ",\n")
  sprintf('  "%s": {\n%s\n  }', name, lines)
}
cat("{\n", paste(
  sprintf('  "source": "rpact %s, by gsd_rpact.R"', packageVersion("rpact")),
  section("designs", lapply(designs, characteristics)),
  section("analyses", lapply(designs[c("wang_tsiatis", "two_sided", "given_binding")], analysis)),
  section("either_direction", list(efficacy_z = wedge$criticalValues, futility_z = wedge$futilityBounds)),
  section("dropped_wedge", dropped),
  section("sizes", sizes),
  sep = ",\n"
), "\n}\n", sep = "")
