"""What a policy is, the table of them all, and policies that users write."""
