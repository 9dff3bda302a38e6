"""AC power flow, AC optimal power flow and continuation."""
