"""What happens between solves: controls, rules, events, the places of tags, and the ledger."""
