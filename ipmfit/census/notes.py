"""What the columns of the transitions cannot say for themselves. These are keys of the frame's `attrs`."""

YEAR_IS_FACTOR = "year_is_factor"  # the user's file has it so, and a formula then fits a level for each year
YEARLY_COLUMNS = "yearly_columns"  # joined by year, so that their effects rest on the number of years
