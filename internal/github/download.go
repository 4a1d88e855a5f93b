package github

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const downloadTimeout = 2 * time.Minute

// Raw reads an API path in another media type than JSON, such as application/vnd.github.raw. If GitHub
// redirects to another host, as it does for archives and release assets, the rest is a Download.
func (c *Client) Raw(ctx context.Context, path, mediaType string) ([]byte, error) {
	answer, err := c.exchange(ctx, request{method: http.MethodGet, path: path, accept: mediaType})
	if failure, ok := errors.AsType[*Error](err); ok && failure.location != "" && !failure.minting {
		return c.Download(ctx, failure.location)
	}
	return answer.body, err
}

// Download fetches a pre-signed address without the token, up to 40 MiB. Errors leave out its query,
// which holds the signature.
func (c *Client) Download(ctx context.Context, address string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, downloadTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, errors.New("the download's address is malformed")
	}
	r := request{method: http.MethodGet, path: req.URL.Host + req.URL.EscapedPath()}
	if err := c.checkDownload(req.URL); err != nil {
		return nil, r.failed(err)
	}
	req.Header.Set("User-Agent", c.options.UserAgent)
	client := http.Client{Transport: c.options.Transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		next.Header.Del("Referer")
		if len(via) > maxRedirects || c.checkDownload(next.URL) != nil {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	resp, err := client.Do(req) //nolint:bodyclose // readAtMost closes it
	if err != nil {
		return nil, unanswered(r.method, r.path, err)
	}
	body, err := readAtMost(resp.Body, maxBodyBytes)
	switch {
	case resp.StatusCode != http.StatusOK:
		return nil, &Error{Method: r.method, Path: scrub(r.path), Status: resp.StatusCode, Message: http.StatusText(resp.StatusCode)}
	case errors.Is(err, ErrTooLarge):
		return nil, r.failed(err)
	case err != nil:
		return nil, unanswered(r.method, r.path, err)
	}
	return body, nil
}

// checkDownload allows plain http only from one loopback server to another.
func (c *Client) checkDownload(u *url.URL) error {
	local := u.Scheme == "http" && strings.HasPrefix(c.options.Host.API, "http://") && isLoopback(u.Hostname())
	if u.Scheme != "https" && !local {
		return fmt.Errorf("downloads need https, not %q", u.Scheme)
	}
	return nil
}
