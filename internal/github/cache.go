package github

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// What the bookkeeping of a bucket and of an entry costs, in bytes.
const (
	bucketOverhead = 600
	entryOverhead  = 250
)

// maxQueryBytes is about how much of the cache one client's GraphQL queries may take.
const maxQueryBytes = 1 << 20

// cache keeps answers to GETs for all of an App's clients, within a number of bytes. There is one bucket for each client
// and collection, so that a write can stop the reuse of every answer that it may have changed.
type cache struct {
	mu       sync.Mutex
	buckets  *simplelru.LRU[bucketKey, *bucket]
	bytes    int
	maxBytes int
}

type bucketKey struct {
	client     *Client
	collection string
}

type bucket struct {
	key     bucketKey
	entries map[entryKey]*entry
	bytes   int
	written time.Time
}

type entryKey struct {
	path  string
	shape reflect.Type
}

// entry is one GET. Its reply and err are set before done is closed, and never change afterwards.
type entry struct {
	started  time.Time
	priority Priority
	done     chan struct{}
	reply    reply
	err      error
	reusable bool   // it ended in an answer or a 404, which others may share
	previous *entry // while in flight: the last finished GET, whose ETag it sends
	bytes    int
}

func newCache(maxBytes int) *cache {
	c := &cache{maxBytes: maxBytes}
	c.buckets, _ = simplelru.NewLRU(math.MaxInt, func(_ bucketKey, s *bucket) { c.bytes -= s.bytes }) // fails only for a size of 0
	return c
}

func (e *entry) finished() bool {
	select {
	case <-e.done:
		return true
	default:
		return false
	}
}

// begin returns an entry whose answer the caller can share, or else a new one that the caller must finish.
func (c *cache) begin(client *Client, key entryKey, opts requestOptions) (s *bucket, e *entry, shared bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	where := bucketKey{client, collection(key.path)}
	s, ok := c.buckets.Get(where)
	if !ok {
		s = &bucket{key: where, entries: map[entryKey]*entry{}, bytes: bucketOverhead}
		c.buckets.Add(where, s)
		c.bytes += s.bytes
	}
	if where.collection == collection(queryPath) {
		c.dropOldQueries(s)
	}
	e = &entry{started: time.Now(), priority: opts.priority, done: make(chan struct{})}
	if last := s.entries[key]; last != nil {
		fresh := !opts.freshSince.IsZero() && !last.started.Before(opts.freshSince) && last.started.After(s.written)
		// Joining a less urgent request would mean waiting in its place in the queue.
		if fresh && (last.finished() || last.priority <= opts.priority) {
			return s, last, true
		}
		e.bytes, e.previous = last.bytes, last
		if !last.finished() {
			e.previous = last.previous
		}
	}
	s.entries[key] = e
	return s, e, false
}

// dropOldQueries keeps the answers to queries few. They have no ETag, so an old one is of no use.
func (c *cache) dropOldQueries(s *bucket) {
	if s.bytes <= maxQueryBytes {
		return
	}
	for key, e := range s.entries {
		if e.finished() {
			delete(s.entries, key)
			s.bytes, c.bytes = s.bytes-e.bytes, c.bytes-e.bytes
		}
	}
}

// finish publishes an entry's outcome. After a failure, the entry before it takes its place again.
func (c *cache) finish(s *bucket, key entryKey, e *entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer close(e.done)
	kept := e
	if !e.reusable {
		kept = e.previous
	}
	e.previous = nil
	if live, _ := c.buckets.Peek(s.key); live != s || s.entries[key] != e {
		return
	}
	growth := -e.bytes
	if kept != nil {
		kept.bytes = entryOverhead + len(key.path) + cap(kept.reply.body) + len(kept.reply.etag) + len(kept.reply.link)
	}
	// A very long list keeps its first pages, and does not push out everything else.
	if kept == nil || s.bytes+growth+kept.bytes > c.maxBytes/4 {
		delete(s.entries, key)
	} else {
		s.entries[key] = kept
		growth += kept.bytes
	}
	s.bytes += growth
	c.bytes += growth
	if len(s.entries) == 0 {
		c.buckets.Remove(s.key)
	}
	for c.bytes > c.maxBytes {
		c.buckets.RemoveOldest()
	}
}

// invalidate notes a write to path. ETags stay, since GitHub checks those.
func (c *cache) invalidate(client *Client, path string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	for _, key := range c.bucketsChangedBy(client, path) {
		if s, ok := c.buckets.Peek(key); ok && key.client == client {
			s.written = now
		}
	}
}

func (c *cache) bucketsChangedBy(client *Client, path string) []bucketKey {
	if collection(path) == byID {
		return c.buckets.Keys() // there is no telling which name the id stands for
	}
	var keys []bucketKey
	if segments(path)[0] == "orgs" && area(path) != "" {
		// Repositories show what they inherit from the org, such as its OIDC template, under a path like the org's.
		suffix := "/" + area(path)
		keys = slices.DeleteFunc(c.buckets.Keys(), func(key bucketKey) bool { return !strings.HasSuffix(key.collection, suffix) })
	}
	for _, name := range changedBy(path) {
		keys = append(keys, bucketKey{client, name})
	}
	return keys
}

func (c *cache) forget(client *Client) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range c.buckets.Keys() {
		if key.client == client {
			c.buckets.Remove(key)
		}
	}
}
