package github

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"strconv"
	"strings"
)

var errNoList = errors.New("it holds no list")

var nextLink = regexp.MustCompile(`<([^>]*)>[^<]*;\s*rel="?next\b`)

// List reads every page of a bare array. If any page fails, it returns nothing.
func List[T any](ctx context.Context, c *Client, path string) ([]T, error) {
	return ListIn[T](ctx, c, path, "")
}

// ListIn reads every page of a list that GitHub wraps in an object, under key.
func ListIn[T any](ctx context.Context, c *Client, path, key string) ([]T, error) {
	return ListUntil(ctx, c, path, key, func([]T) bool { return false })
}

// ListUntil is [ListIn] that stops after the first page for which enough is true.
func ListUntil[T any](ctx context.Context, c *Client, path, key string, enough func(page []T) bool) ([]T, error) {
	var all []T
	for next, bytes := path, 0; next != ""; {
		p, err := readPage[T](ctx, c, next, key)
		if err != nil {
			return nil, err
		}
		bytes += p.bytes
		if bytes > maxListBytes || len(all)+len(p.items) > maxListItems {
			err := fmt.Errorf("%w: the list has over %d items or %d MiB", ErrTooLarge, maxListItems, maxListBytes>>20)
			return nil, request{method: http.MethodGet, path: path}.failed(err)
		}
		all, next = append(all, p.items...), p.next
		if enough(p.items) {
			break
		}
	}
	return all, nil
}

// Page reads one page, of 100 items unless path asks for another size. Key is "" for a bare array.
// Next is what to pass as the path of the following page, or "" after the last. A list without end is an error.
func Page[T any](ctx context.Context, c *Client, path, key string) (items []T, next string, err error) {
	p, err := readPage[T](ctx, c, path, key)
	return p.items, p.next, err
}

type page[T any] struct {
	items []T
	next  string
	bytes int
}

func readPage[T any](ctx context.Context, c *Client, cursor, key string) (page[T], error) {
	path, read := cutProgress(cursor)
	r := request{method: http.MethodGet, path: withPageSize(path)}
	shape := shapeOf(reflect.TypeFor[[]T](), 0)
	if key != "" {
		shape = reflect.StructOf([]reflect.StructField{shapeField(0, key, shape)})
	}
	answer, err := c.read(ctx, r.path, shape)
	if err != nil {
		return page[T]{}, err
	}
	items, err := decodeList[T](answer.body, key)
	if answer.revalidated && !nextLink.MatchString(answer.link) && strconv.Itoa(len(items)) == pageSize(r.path) {
		// An ETag covers only the body, so a last page that was full may since have gained a successor.
		if answer, err = c.readWithoutETag(ctx, r.path, shape); err != nil {
			return page[T]{}, err
		}
		items, err = decodeList[T](answer.body, key)
	}
	if err != nil {
		return page[T]{}, r.unreadable(err)
	}
	link := nextLink.FindStringSubmatch(answer.link)
	if link == nil {
		return page[T]{items: items, bytes: len(answer.body)}, nil
	}
	next, ok := c.pathOf(r.path, link[1])
	if !ok {
		const question = "is that the address that GitHub knows itself by?"
		return page[T]{}, r.failed(fmt.Errorf("the next page is not under %s: %s", c.options.Host.API, question))
	}
	if err := read.add(answer.body, requestOptionsOf(ctx).log); err != nil {
		return page[T]{}, r.unreadable(err)
	}
	return page[T]{items: items, next: next + read.String(), bytes: len(answer.body)}, nil
}

// readWithoutETag has GitHub answer in full. The answer has an entry of its own, so that the readers of one pass share it.
func (c *Client) readWithoutETag(ctx context.Context, path string, shape reflect.Type) (reply, error) {
	return c.cached(ctx, entryKey{path + "#full", shape}, func(*entry) (reply, error) {
		return c.fetch(ctx, entryKey{path, shape}, nil)
	})
}

// decodeList refuses an answer without the list, which must not pass for an empty one.
func decodeList[T any](body []byte, key string) ([]T, error) {
	if key != "" && len(body) > 0 {
		var wrapper map[string]json.RawMessage
		if err := json.Unmarshal(body, &wrapper); err != nil {
			return nil, err
		}
		body = wrapper[key]
	}
	if len(body) == 0 || string(body) == "null" {
		return nil, errNoList
	}
	var items []T
	err := json.Unmarshal(body, &items)
	return items, err
}

func withPageSize(path string) string {
	if pageSize(path) != "" {
		return path
	}
	base, query, _ := strings.Cut(path, "?")
	return base + "?" + strings.TrimPrefix(query+"&per_page=100", "&")
}

func pageSize(path string) string {
	_, query, _ := strings.Cut(path, "?")
	values, _ := url.ParseQuery(query)
	return values.Get("per_page")
}
