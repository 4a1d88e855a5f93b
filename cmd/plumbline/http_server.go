package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"
)

// httpServer is the HTTP server. It outlasts set-up mode, so that no connection is lost when the App takes over.
type httpServer struct {
	server *http.Server
	// Addr is where it listens.
	Addr   net.Addr
	failed chan error
	// A request starts at the first phase, and moves on to the one that has not ended. serve fills in the last.
	first, last *handlerPhase
}

// A handlerPhase is the time in which one handler answers: from when begun is closed until over is.
type handlerPhase struct {
	begun   chan struct{}
	over    <-chan struct{}
	handler http.Handler
	next    *handlerPhase
}

// startHTTPServer starts to take requests. They wait until there is a handler.
func startHTTPServer(listener net.Listener) *httpServer {
	f := &httpServer{Addr: listener.Addr(), failed: make(chan error, 1)}
	f.server = &http.Server{Handler: f, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute}
	f.first = &handlerPhase{begun: make(chan struct{})}
	f.last = f.first
	go func() { f.failed <- f.server.Serve(listener) }()
	return f
}

func (s *httpServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for phase := s.first; ; phase = phase.next {
		select {
		case <-phase.begun:
		case <-r.Context().Done():
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		select {
		case <-phase.over:
		default:
			phase.handler.ServeHTTP(w, r)
			return
		}
	}
}

// serve answers with a handler until ctx ends, and then finishes the requests under way. If handOver is closed
// first, it leaves the server running for another handler.
func (s *httpServer) serve(ctx context.Context, handler http.Handler, handOver <-chan struct{}) error {
	now := s.last
	s.last = &handlerPhase{begun: make(chan struct{})}
	now.handler, now.over, now.next = handler, handOver, s.last
	close(now.begun)
	select {
	case <-handOver:
		return nil
	case err := <-s.failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	if s.server.Shutdown(grace) != nil {
		return s.Close()
	}
	return nil
}

// Close drops every connection.
func (s *httpServer) Close() error { return s.server.Close() }

func liveness(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }
