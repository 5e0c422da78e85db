"""Who may connect to a secure server: certificates, the trust list and users."""
