# Recomputes every estimate from the data, in base R. In this folder, run: Rscript replicate.R
# README.txt says what is recomputed, and what is taken from the design.

read <- function(file) read.csv(file, na.strings = "", encoding = "UTF-8")
units <- read("data.csv")
estimates <- read("estimates.csv")
means <- read("means.csv")
regressors <- read("regressors.csv")

# Respondents stand for the others of their cell, which is an arm and an own treatment.
respondent_weights <- function(rows, answered) {
  counts <- rows$survey_weight
  if ("given_weight" %in% names(rows)) counts <- counts * rows$given_weight
  due <- ave(counts, rows$response_cell, FUN = sum)
  heard <- ave(counts * answered, rows$response_cell, FUN = sum)
  ifelse(answered, rows$survey_weight * due / heard, 0)
}

# Each mean is a column. Scale its weights to add up to its shares, overall or in each stratum.
scaled <- function(weights, shares, scaling, stratum) {
  if (scaling == "none") return(weights)
  if (scaling == "overall") stratum <- rep(1, nrow(weights))
  stratum <- as.integer(factor(stratum))
  seen <- rowsum(weights, stratum)
  due <- rowsum(shares, stratum)
  # A stratum that lacks one of the compared groups is left out, and the others stand for it.
  complete <- rowSums(seen == 0 & due > 0) == 0
  kept <- due * complete
  kept <- sweep(kept, 2, colSums(due) / colSums(kept), "*")
  weights * ifelse(seen == 0, 0, kept / seen)[stratum, , drop = FALSE]
}

# Weighted least squares, giving the constant and then the slopes. Where the regressors are
# collinear, or nearly so, only their first `rank` principal directions get a slope.
least_squares <- function(x, y, weight, rank) {
  directions <- diag(ncol(x))
  if (rank < ncol(x)) {
    spread <- cov.wt(x, weight / sum(weight), method = "ML")$cov
    directions <- eigen(spread, symmetric = TRUE)$vectors[, seq_len(rank), drop = FALSE]
  }
  fitted <- lm.wfit(cbind(1, x %*% directions), y, weight, tol = 1e-12)$coefficients
  c(fitted[1], directions %*% fitted[-1])
}

# The means that an estimate compares. Each is a weighted sum of the outcomes; or, with a
# regression, the regression's average prediction plus a weighted sum of its residuals.
means_of <- function(y, rows, answered, number) {
  about <- estimates[estimates$number == number, ]
  its <- means$mean[means$number == number]
  shares <- as.matrix(rows[paste0("share_", its)])
  weights <- as.matrix(rows[paste0("weight_", its)]) * respondent_weights(rows, answered)
  weights <- scaled(weights, shares, about$scaling, rows$stratum)
  predicted <- 0
  if ("offset" %in% names(rows)) {
    y <- y - rows$offset
    predicted <- sum(shares[, 1] * rows$offset)
  }
  y[!answered] <- 0
  if (!is.na(about$rank)) {
    terms <- regressors[regressors$number == number, ]
    x <- as.matrix(rows[terms$regressor])
    beta <- least_squares(x, y, rows$fit_weight * answered, about$rank)
    y <- y - drop(cbind(1, x) %*% beta)
    at <- as.matrix(terms[paste0("average_", its)])
    predicted <- predicted + colSums(shares) * beta[1] + colSums(at * beta[-1])
  }
  predicted + colSums(weights * y)
}

# For each variable, the side of the comparison that is added, and the side that is subtracted.
sides <- function(number, variables) {
  rows <- read(sprintf("weights/estimate_%d.csv", number))
  values <- units[match(rows$unit, units$unit), variables, drop = FALSE]
  answered <- rows$survey_weight > 0 & complete.cases(values)
  coefficient <- means$coefficient[means$number == number]
  lapply(values, function(y) {
    each <- means_of(y, rows, answered, number)
    c(sum(pmax(coefficient, 0) * each), sum(pmax(-coefficient, 0) * each))
  })
}

result <- rep(NA_real_, nrow(estimates))
{% for each in estimates %}

# {{ each.number }}. {{ each.comment }}
{% if each.variables %}
side <- sides({{ each.number }}, c({{ each.variables | map("tojson") | join(", ") }}))
{% endif %}
result[{{ each.number }}] <- {{ each.in_r }}
{% endfor %}

report <- estimates[c("number", "outcome", "effect", "scale", "estimate")]
report$recomputed <- result
gap <- abs(report$recomputed - report$estimate)
report$agrees <- !is.na(gap) & gap <= 1e-8 * pmax(1, abs(report$estimate))
print(report, digits = 8, row.names = FALSE)
write.csv(report[c("number", "estimate", "recomputed", "agrees")], "recomputed.csv", row.names = FALSE)
if (!all(report$agrees)) stop("These estimates were not reproduced: ", toString(report$number[!report$agrees]))
cat("All", nrow(report), "estimates were reproduced to 1e-8.\n")
