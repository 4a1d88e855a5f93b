// Package github talks to GitHub: tokens, pacing, retries, ETags, paging and errors.
package github

// Client makes requests for one installation or token.
type Client struct{}
