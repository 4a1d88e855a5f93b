package notify

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"syscall"
	"time"
)

const timeout = 10 * time.Second

// receiver is where a route posts. Both fields are secrets, and key may be empty.
type receiver struct{ address, key string }

// refusal is an answer that is not a success.
type refusal struct {
	status     int
	retryAfter time.Duration
}

func (r refusal) Error() string { return fmt.Sprintf("the receiver answered with status %d", r.status) }

// post's errors hold no part of the address, and nothing that the receiver wrote.
func (r receiver) post(ctx context.Context, contentType string, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, r.address, bytes.NewReader(body))
	if err != nil || request.URL.Hostname() == "" || request.URL.Scheme != "https" && request.URL.Scheme != "http" {
		return errors.New("the address is not a web address")
	}
	request.Header.Set("Content-Type", contentType)
	if r.key != "" {
		mac := hmac.New(sha256.New, []byte(r.key))
		mac.Write(body)
		request.Header.Set("X-Hub-Signature-256", "sha256="+hex.EncodeToString(mac.Sum(nil)))
	}
	// A redirect would turn the POST into a GET that seems to succeed.
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	answer, err := (&http.Client{Timeout: timeout, CheckRedirect: noRedirects}).Do(request)
	if err != nil {
		return errors.New("the receiver " + unreachable(err))
	}
	defer answer.Body.Close()
	_, _ = io.CopyN(io.Discard, answer.Body, 4<<10) // so that the connection can be used again
	if answer.StatusCode/100 == 2 {
		return nil
	}
	seconds, _ := strconv.ParseUint(answer.Header.Get("Retry-After"), 10, 32) // 0 if there is none
	return refusal{answer.StatusCode, min(time.Duration(seconds)*time.Second, maxWait)}
}

func unreachable(err error) string {
	if _, is := errors.AsType[*net.DNSError](err); is {
		return "has a name that cannot be resolved"
	}
	if failure, is := errors.AsType[net.Error](err); is && failure.Timeout() {
		return "did not answer in time"
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return "refused the connection"
	}
	return "broke off the connection, or has a certificate that is not trusted"
}
