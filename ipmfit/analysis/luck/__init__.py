"""The luck of individuals: what follows from their being few, and from each one's fate being a matter of chance."""
