"""Events, and what follows: fates, money, the calendar, the risk and what is learned."""
