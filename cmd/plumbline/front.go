package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// front is the HTTP server. It outlasts set-up mode, so that no connection is lost when the App takes over.
type front struct {
	server *http.Server
	// Addr is where it listens.
	Addr   net.Addr
	failed chan error
	// next is the handler in force or, while there is none, the one to come.
	next atomic.Pointer[turn]
}

type turn struct {
	begun   chan struct{}
	handler http.Handler
}

// openFront starts to take requests. They wait until there is a handler.
func openFront(listener net.Listener) *front {
	f := &front{Addr: listener.Addr(), failed: make(chan error, 1)}
	f.server = &http.Server{Handler: f, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	f.next.Store(&turn{begun: make(chan struct{})})
	go func() { f.failed <- f.server.Serve(listener) }()
	return f
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	turn := f.next.Load()
	select {
	case <-turn.begun:
		turn.handler.ServeHTTP(w, r)
	case <-r.Context().Done():
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}

// serve answers with a handler until ctx ends, and then finishes the requests under way. If handOver is closed
// first, it leaves the server running for another handler.
func (f *front) serve(ctx context.Context, handler http.Handler, handOver <-chan struct{}) error {
	now := f.next.Load()
	now.handler = handler
	close(now.begun)
	select {
	case <-handOver:
		f.next.Store(&turn{begun: make(chan struct{})})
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
