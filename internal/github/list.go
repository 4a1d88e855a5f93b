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

var nextLink = regexp.MustCompile(`<([^>]*)>[^<]*;\s*rel="?next\b`)

// List reads every page of a bare array. If any page fails, it returns nothing.
func List[T any](ctx context.Context, c *Client, path string) ([]T, error) {
	return ListIn[T](ctx, c, path, "")
}

// ListIn reads every page of a list that GitHub wraps in an object, under key.
func ListIn[T any](ctx context.Context, c *Client, path, key string) ([]T, error) {
	var all []T
	seen := map[string]bool{}
	for path != "" {
		if seen[path] {
			return nil, request{method: http.MethodGet, path: path}.unreadable(errors.New("the pages link in a circle"))
		}
		seen[path] = true
		items, next, err := Page[T](ctx, c, path, key)
		if err != nil {
			return nil, err
		}
		all, path = append(all, items...), next
	}
	return all, nil
}

// Page reads one page, of 100 items unless path asks for another size. Key is "" for a bare array.
// Next is the path of the following page, or "" after the last.
func Page[T any](ctx context.Context, c *Client, path, key string) (items []T, next string, err error) {
	r := request{method: http.MethodGet, path: withPageSize(path)}
	shape := shapeOf(reflect.TypeFor[[]T](), 0)
	if key != "" {
		shape = reflect.StructOf([]reflect.StructField{shapeField(0, key, shape)})
	}
	answer, err := c.read(ctx, r.path, shape)
	if err != nil || answer.status == http.StatusNoContent {
		return nil, "", err
	}
	if items, err = decodeList[T](answer.body, key); err != nil {
		return nil, "", r.unreadable(err)
	}
	if link := nextLink.FindStringSubmatch(answer.link); link != nil {
		var ok bool
		if next, ok = c.pathOf(r.path, link[1]); !ok {
			return nil, "", r.failed(fmt.Errorf("the next page is not under %s: is that the address that GitHub knows itself by?", c.options.Host.API))
		}
	} else if answer.revalidated && strconv.Itoa(len(items)) == pageSize(r.path) {
		// An ETag covers only the body, so a last page that was full may since have gained a successor.
		return Page[T](WithoutCache(ctx), c, path, key)
	}
	return items, next, nil
}

// decodeList refuses an answer without the list, which must not pass for an empty one.
func decodeList[T any](body []byte, key string) ([]T, error) {
	if key != "" {
		var wrapper map[string]json.RawMessage
		if err := json.Unmarshal(body, &wrapper); err != nil {
			return nil, err
		}
		body = wrapper[key]
	}
	if len(body) == 0 || string(body) == "null" {
		return nil, errors.New("it holds no list")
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
