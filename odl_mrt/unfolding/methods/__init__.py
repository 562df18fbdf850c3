"""The methods: each proposes fold counts."""
