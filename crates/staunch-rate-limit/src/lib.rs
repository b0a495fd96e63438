//! Tower layers that state a rate limit, and that find a server's.
