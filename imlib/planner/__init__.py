"""The product's planner: the table of offers, the price of money, and the choice of a round."""
