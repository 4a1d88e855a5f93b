package github

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"regexp"
)

// answersNoContent matches those of Plumbline's reads to which 204 is a proper answer.
var answersNoContent = regexp.MustCompile(
	`^/repos/[^/]+/[^/]+/(code-security-configuration|vulnerability-alerts|collaborators/[^/]+)$`)

// Get reads one resource.
func Get[T any](ctx context.Context, c *Client, path string) (T, error) {
	return Do[T](ctx, c, http.MethodGet, path, nil)
}

// Do sends body, unless it is nil, as JSON and decodes the answer. An empty answer to a write gives the zero T. To a
// read it is an error, since it must not pass for an empty list or object, unless GitHub documents it for that path.
func Do[T any](ctx context.Context, c *Client, method, path string, body any) (T, error) {
	var (
		value, zero T
		answer      reply
		err         error
	)
	r := request{method: method, path: path, body: body}
	if method == http.MethodGet {
		answer, err = c.read(ctx, path, shapeOf(reflect.TypeFor[T](), 0))
	} else {
		answer, err = c.exchange(ctx, r)
	}
	if err != nil {
		return zero, err
	}
	content := bytes.TrimSpace(answer.body)
	if method == http.MethodGet && isList[T]() && (len(content) == 0 || string(content) == "null") {
		return zero, r.unreadable(errNoList)
	}
	if method == http.MethodGet && len(content) == 0 && !answersNoContent.MatchString(path) {
		return zero, r.unreadable(errors.New("it is empty"))
	}
	if len(content) == 0 {
		return zero, nil
	}
	if err := checkValues(content); err != nil {
		return zero, r.unreadable(err)
	}
	if err := json.Unmarshal(answer.body, &value); err != nil {
		return zero, r.unreadable(err)
	}
	return value, nil
}

func isList[T any]() bool {
	t := reflect.TypeFor[T]()
	return t.Kind() == reflect.Slice && !decodesItself(t)
}

// Send is Do for a caller that has no use for the answer.
func (c *Client) Send(ctx context.Context, method, path string, body any) error {
	_, err := c.exchange(ctx, request{method: method, path: path, body: body})
	return err
}

// unreadable counts an answer that makes no sense as no answer: a write may have been made.
func (r request) unreadable(err error) error {
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("%s at %q", mismatch.Value, "."+mismatch.Field)
	}
	return &Error{Method: r.method, Path: scrub(r.path), Message: scrub(fmt.Sprintf("unexpected answer: %v", err))}
}

// read makes a GET through the cache. The body that it returns is shared, and holds only what fits shape.
func (c *Client) read(ctx context.Context, path string, shape reflect.Type) (reply, error) {
	key := entryKey{path, shape}
	return c.cached(ctx, key, func(previous *entry) (reply, error) { return c.fetch(ctx, key, previous) })
}

// cached returns a fresh answer that is in the cache or on its way, or else the one that fetch gets.
func (c *Client) cached(ctx context.Context, key entryKey, fetch func(previous *entry) (reply, error)) (reply, error) {
	opts := requestOptionsOf(ctx)
	if opts.uncached {
		return fetch(nil)
	}
	for {
		bucket, e, shared := c.cache.begin(c, key, opts)
		if !shared {
			e.reply, e.err = fetch(e.previous)
			e.reusable = e.err == nil || IsNotFound(e.err)
			c.cache.finish(bucket, key, e)
			return e.reply, e.err
		}
		select {
		case <-e.done:
		case <-ctx.Done():
			return reply{}, ctx.Err()
		}
		// A cancellation or a time-out may have been the other caller's alone; GitHub's answer is everyone's.
		if e.reusable || is(e.err, func(failure *Error) bool { return failure.Status != 0 }) {
			return e.reply, e.err
		}
	}
}

// fetch asks GitHub, with the ETag of the previous answer if there is one.
func (c *Client) fetch(ctx context.Context, key entryKey, previous *entry) (reply, error) {
	r := request{method: http.MethodGet, path: key.path}
	if previous != nil {
		r.etag = previous.reply.etag
	}
	answer, err := c.exchange(ctx, r)
	if err != nil {
		return reply{}, err
	}
	if answer.status == http.StatusNotModified {
		answer = previous.reply
		answer.revalidated = true
		return answer, nil
	}
	if err := checkValues(answer.body); err != nil {
		return reply{}, r.unreadable(err)
	}
	if requestOptionsOf(ctx).uncached {
		// Pruning only spares the cache. But a value that is kept as raw text must not depend on how it was read.
		answer.body, err = compact(answer.body)
	} else {
		answer.body, err = prune(answer.body, key.shape)
	}
	if err != nil {
		return reply{}, r.unreadable(err)
	}
	return answer, nil
}
