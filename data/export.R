# Writes the raw data as R's survival package ships it. Run from the project's root:
#     Rscript data/export.R
write.csv(survival::colon, "data/colon_raw.csv", row.names = FALSE)
