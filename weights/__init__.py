"""The shipped networks, each with its recipe (.toml) and its measured figures (.json)."""
