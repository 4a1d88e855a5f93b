package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

// build makes the binaries. The profiler is laid over the source for this build alone, so no other server has it.
func (b *bench) build() error {
	root := testenv.ModuleRoot()
	args := []string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", b.dir}
	if b.profiles != "" {
		var err error
		if b.profiles, err = filepath.Abs(b.profiles); err != nil {
			return err
		}
		overlay, _ := json.Marshal(map[string]map[string]string{"Replace": {
			filepath.Join(root, "cmd/plumbline/profiler.go"): filepath.Join(root, "internal/dev/bench/testdata/profiler.go"),
		}})
		path := filepath.Join(b.dir, "overlay.json")
		if err := errors.Join(os.MkdirAll(b.profiles, 0o750), os.WriteFile(path, overlay, 0o600)); err != nil {
			return err
		}
		args = append(args, "-overlay", path)
	}
	build := exec.CommandContext(b.ctx, "go", append(args, "./cmd/plumbline", "./internal/dev/bench/bare")...)
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build the server: %w\n%s", err, output)
	}
	return nil
}

// process is a running server. It is ended with its row.
type process struct {
	url   string
	began time.Time
	// readyAfter is how long it took to answer /readyz.
	readyAfter time.Duration

	pid      int
	log      string
	exited   chan struct{}
	peakAnon atomic.Int64
}

// start runs one of the binaries with `--listen` and a free address, and waits until it is ready.
func (b *bench) start(dir string, env []string, name string, args ...string) *process {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	address := listener.Addr().String()
	must(listener.Close())
	log, err := os.Create(filepath.Join(dir, name+".log"))
	must(err)
	defer log.Close()

	cmd := exec.Command(filepath.Join(b.dir, name), append(args, "--listen", address)...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, env, log, log
	p := &process{url: "http://" + address, began: time.Now(), log: log.Name(), exited: make(chan struct{})}
	must(cmd.Start())
	p.pid = cmd.Process.Pid
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	go p.watchMemory()
	b.cleanUps = append(b.cleanUps, func() {
		if b.profiles == "" || name != "plumbline" || cmd.Process.Signal(syscall.SIGALRM) != nil {
			_ = cmd.Process.Kill()
		}
		<-p.exited
	})
	b.await(p, "the server to be ready", 2*time.Millisecond, func() bool {
		answer, err := http.Get(p.url + "/readyz")
		return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
	})
	p.readyAfter = time.Since(p.began)
	return p
}

// await looks at a condition until it holds. It gives up when the process ends, or after longer than any row takes.
func (b *bench) await(p *process, what string, every time.Duration, condition func() bool) {
	for deadline := time.Now().Add(time.Hour / time.Duration(min(b.shrink, 30))); !condition(); {
		select {
		case <-time.After(every):
			require(time.Now().Before(deadline), "waited too long for %s\n%s", what, endOf(p.log))
		case <-b.ctx.Done():
			must(b.ctx.Err())
		case <-p.exited:
			require(false, "the server ended while waiting for %s\n%s", what, endOf(p.log))
		}
	}
}

// endOf is a log's path, which prints as the end of that log.
type endOf string

func (path endOf) String() string {
	log, _ := os.ReadFile(string(path))
	return string(log[max(0, len(log)-2000):])
}

// watchMemory samples anonymous memory, whose peak the kernel does not keep.
func (p *process) watchMemory() {
	for ticks := time.Tick(50 * time.Millisecond); ; {
		select {
		case <-ticks:
			p.peakAnon.Store(max(p.peakAnon.Load(), p.memory("RssAnon")))
		case <-p.exited:
			return
		}
	}
}

// memory returns a size from the process's status, in bytes, or 0 once it has ended.
func (p *process) memory(name string) (bytes int64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.pid))
	_, rest, _ := strings.Cut(string(status), name+":")
	_, _ = fmt.Sscan(rest, &bytes)
	return bytes << 10
}

// peakMemory returns the figures for the most that has been resident. What is not anonymous is the binary's own pages.
func (p *process) peakMemory(goal *goal) []figure {
	peak := p.memory("VmHWM")
	require(peak > 0, "the server's memory cannot be read from /proc")
	return []figure{
		{name: "peak resident memory", unit: "MB", value: float64(peak) / 1e6, goal: goal},
		{name: "peak anonymous memory", unit: "MB", value: float64(p.peakAnon.Load()) / 1e6},
	}
}

// processorTime returns the figure for user and system time so far.
func (p *process) processorTime() figure {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.pid))
	must(err)
	const user, system, ticksPerSecond = 13, 14, 100
	fields, seconds := strings.Fields(string(stat)), 0.0
	for _, i := range []int{user, system} {
		ticks, err := strconv.ParseFloat(fields[i], 64)
		must(err)
		seconds += ticks / ticksPerSecond
	}
	return figure{name: "processor time", unit: "s", value: seconds}
}
