"""Array tools and root finders for compiled code. They know nothing of whales."""
