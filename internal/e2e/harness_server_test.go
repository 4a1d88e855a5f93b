package e2e

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const hookPath = "/api/github/hook"

// server is one `plumbline serve` process.
type server struct {
	// URL reaches this process alone.
	URL string

	w       *world
	args    []string
	address string
	cmd     *exec.Cmd
	log     *syncBuffer
	exited  chan struct{}
	// ended is set once the test has asked the process to end.
	ended atomic.Bool
}

// Serve starts a server and waits until it is ready. On PostgreSQL, each further call adds a replica. Webhooks go to
// the running servers in turn, and fail while there is none.
func (w *world) Serve(args ...string) *server {
	w.t.Helper()
	return w.Launch(args...).Ready()
}

// Launch is Serve without the wait, so that replicas can start together.
func (w *world) Launch(args ...string) *server {
	w.t.Helper()
	w.PublicURL()
	s := &server{w: w, args: args, address: freeAddress(w.t), log: &syncBuffer{}, exited: make(chan struct{})}
	s.URL = "http://" + s.address
	s.cmd = w.command(context.Background(), append([]string{"serve", "--listen", s.address}, args...)...)
	s.cmd.Stdout, s.cmd.Stderr = s.log, s.log
	must(w.t, s.cmd.Start())
	go func() {
		_ = s.cmd.Wait()
		w.balancer.remove(s)
		close(s.exited)
	}()
	w.t.Cleanup(func() {
		if !s.Running() && !s.ended.Load() {
			w.t.Errorf("the server ended by itself: %v", s.cmd.ProcessState)
		}
		s.Kill()
		wantNoCrash(w.t, s.Log())
		if w.t.Failed() {
			lines := strings.SplitAfter(s.Log(), "\n")
			w.t.Logf("the end of the log of %s:\n%s", s.URL, strings.Join(lines[max(0, len(lines)-60):], ""))
		}
	})
	return s
}

// Ready waits until the server answers /readyz, and then sends webhooks its way.
func (s *server) Ready() *server {
	s.w.t.Helper()
	deadline := time.After(patience)
	for {
		if status, _ := s.Get("/readyz"); status == http.StatusOK {
			s.w.balancer.add(s)
			return s
		}
		select {
		case <-s.exited:
			s.w.t.Fatal("the server did not start")
		case <-deadline:
			s.w.t.Fatal("the server never became ready")
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Running reports whether the process is still there.
func (s *server) Running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return true
	}
}

// Kill sends SIGKILL, and waits for the end. It may be called from any goroutine.
func (s *server) Kill() {
	s.ended.Store(true)
	_ = s.cmd.Process.Kill()
	<-s.exited
}

// Stop sends SIGTERM, and fails the test unless the server then exits with 0.
func (s *server) Stop() {
	s.w.t.Helper()
	s.ended.Store(true)
	s.w.balancer.remove(s)
	s.Signal(syscall.SIGTERM)
	select {
	case <-s.exited:
	case <-time.After(patience):
		s.w.t.Fatal("the server ignored SIGTERM")
	}
	if !s.cmd.ProcessState.Success() {
		s.w.t.Errorf("after SIGTERM: %v", s.cmd.ProcessState)
	}
}

// Reload sends SIGHUP. It does not wait for the effect.
func (s *server) Reload() { s.Signal(syscall.SIGHUP) }

// Signal sends a signal.
func (s *server) Signal(signal syscall.Signal) {
	s.w.t.Helper()
	must(s.w.t, s.cmd.Process.Signal(signal))
}

// Restart stops the server if it runs, and returns a new one with the world's present settings.
func (s *server) Restart() *server {
	s.w.t.Helper()
	if s.Running() {
		s.Stop()
	}
	return s.w.Serve(s.args...)
}

// Log returns all that the process has written.
func (s *server) Log() string { return s.log.String() }

// AwaitLog waits until the log holds a text.
func (s *server) AwaitLog(text string) {
	s.w.t.Helper()
	s.w.Await(fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(s.Log(), text) })
}

// Get returns the status and body at a path. Without an answer, the status is 0 and the body is the error.
func (s *server) Get(path string) (int, string) { return s.Do(http.MethodGet, path, nil, nil) }

// Do is Get for any request.
func (s *server) Do(method, path string, header http.Header, body io.Reader) (int, string) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, s.URL+path, body)
	if err != nil {
		return 0, err.Error()
	}
	if header != nil {
		request.Header = header
	}
	response, err := s.w.balancer.transport.RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(answer)
}

// nextPort counts through ports below those that the kernel hands out itself, so that no simulator or outgoing
// connection takes one between the check and the server's start.
var nextPort = func() func() uint32 {
	var port atomic.Uint32
	port.Store(rand.Uint32N(20000))
	return func() uint32 { return 12000 + port.Add(1)%20000 }
}()

func freeAddress(t testing.TB) string {
	t.Helper()
	for range 100 {
		address := fmt.Sprintf("127.0.0.1:%d", nextPort())
		// A child that another test is just starting would hold a listener open for a moment.
		syscall.ForkLock.RLock()
		listener, err := net.Listen("tcp", address)
		if err == nil {
			err = listener.Close()
		}
		syscall.ForkLock.RUnlock()
		if err == nil {
			return address
		}
	}
	t.Fatal("no free port on loopback")
	return ""
}

// balancer stands in front of a world's servers, at an address that outlasts them.
type balancer struct {
	front     *httptest.Server
	transport *http.Transport

	mu      sync.Mutex
	servers []*server
	turn    int
}

// PublicURL returns the address at which GitHub and browsers reach the world's servers.
func (w *world) PublicURL() string {
	if w.balancer == nil {
		b := &balancer{transport: &http.Transport{MaxIdleConnsPerHost: 64, ExpectContinueTimeout: patience}}
		b.front, w.balancer = httptest.NewServer(b), b
		w.t.Cleanup(b.front.Close)
		w.t.Cleanup(b.transport.CloseIdleConnections)
		w.SetWebhookURL(b.front.URL + hookPath)
		if w.Setting("PUBLIC_URL") == "" {
			w.Set("PUBLIC_URL", b.front.URL)
		}
	}
	return w.balancer.front.URL
}

func (b *balancer) add(s *server) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.servers = append(b.servers, s)
}

func (b *balancer) remove(s *server) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.servers = slices.DeleteFunc(b.servers, func(other *server) bool { return other == s })
}

func (b *balancer) next() *server {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.servers) == 0 {
		return nil
	}
	b.turn++
	return b.servers[b.turn%len(b.servers)]
}

func (b *balancer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s := b.next()
	if s == nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	proxy := httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", s.address },
		Transport:    b.transport,
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	proxy.ServeHTTP(w, r)
}
