package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"
)

// front is the HTTP server. It outlasts set-up mode, so that no connection is lost when the App takes over.
type front struct {
	server *http.Server
	// Addr is where it listens.
	Addr   net.Addr
	failed chan error
	// Requests start at the first turn, and pass on to the one in force. serve fills in the last.
	first, last *turn
}

// A turn is one handler's time in charge, from when begun is closed until over is.
type turn struct {
	begun   chan struct{}
	over    <-chan struct{}
	handler http.Handler
	next    *turn
}

// openFront starts to take requests. They wait until there is a handler.
func openFront(listener net.Listener) *front {
	f := &front{Addr: listener.Addr(), failed: make(chan error, 1)}
	f.server = &http.Server{Handler: f, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	f.first = &turn{begun: make(chan struct{})}
	f.last = f.first
	go func() { f.failed <- f.server.Serve(listener) }()
	return f
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for turn := f.first; ; turn = turn.next {
		select {
		case <-turn.begun:
		case <-r.Context().Done():
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		select {
		case <-turn.over:
		default:
			turn.handler.ServeHTTP(w, r)
			return
		}
	}
}

// serve answers with a handler until ctx ends, and then finishes the requests under way. If handOver is closed
// first, it leaves the server running for another handler.
func (f *front) serve(ctx context.Context, handler http.Handler, handOver <-chan struct{}) error {
	now := f.last
	f.last = &turn{begun: make(chan struct{})}
	now.handler, now.over, now.next = handler, handOver, f.last
	close(now.begun)
	select {
	case <-handOver:
		return nil
	case err := <-f.failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	if f.server.Shutdown(grace) != nil {
		return f.Close()
	}
	return nil
}

// Close drops every connection.
func (f *front) Close() error { return f.server.Close() }

func alive(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }
