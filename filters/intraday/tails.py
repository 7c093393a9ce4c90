"""The tail of a return over an intraday horizon: Student's t with four degrees of freedom, in standard deviations."""

VALUE_AT_RISK_MULTIPLE = 2.6494919067893115  # at 99%
SHORTFALL_MULTIPLE = 3.6915104856807583
