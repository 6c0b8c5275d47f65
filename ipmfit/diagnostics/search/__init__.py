"""The search for better models of the fitted rates, and for those that the data support about equally."""
