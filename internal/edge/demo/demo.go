// Package demo runs the real server against the simulator over loopback HTTP, and tells a story about it.
// Every time that it prints was measured in that run.
package demo

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	latency  = 50 * time.Millisecond
	poll     = 2 * time.Second
	npmToken = "not-a-real-token"
)

//go:embed plumbline.yml
var policyText string

// Options says how to run the demo.
type Options struct {
	Out   io.Writer
	Color escape.Color
	// Pause is how long the reader gets before each step.
	Pause time.Duration
	// Once ends the demo with its story. Otherwise the server runs on until the context ends.
	Once bool
	// Serve runs the server on a listener until its context ends. It must take no settings but environ.
	Serve func(ctx context.Context, environ []string, listener net.Listener) error
}

// Run plays the story. It keeps its files in a temporary folder, which it removes.
func Run(ctx context.Context, options Options) error {
	dir, err := os.MkdirTemp("", "plumbline-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	policyFile, database := filepath.Join(dir, "plumbline.yml"), filepath.Join(dir, "plumbline.db")
	if err := os.WriteFile(policyFile, []byte(policyText), 0o600); err != nil {
		return err
	}
	db, err := store.Open(ctx, database)
	if err != nil {
		return err
	}
	defer db.Close()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()

	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	url := "http://" + listener.Addr().String()
	sim, err := simulator.Start(simulator.Options{
		Latency: latency, WebhookURL: url + "/api/github/hook", CallbackURLs: []string{url + "/auth/callback"}, Misuse: end,
	})
	if err != nil {
		return err
	}
	defer sim.Close()

	s := &player{Options: options, sim: sim, db: db, dir: dir, url: url, policyFile: policyFile}
	s.environ = append(slices.Concat(sim.Env(), sim.SignInEnv()),
		"PLUMBLINE_POLICY="+policyFile,
		"PLUMBLINE_DATABASE="+database,
		"PLUMBLINE_PUBLIC_URL="+url,
		"PLUMBLINE_POLL="+poll.String(),
		"PLUMBLINE_READS_PER_MINUTE=0",
		"PLUMBLINE_WRITES_PER_MINUTE=0",
		"PLUMBLINE_SECRET_NPM_TOKEN="+npmToken,
		"PLUMBLINE_LOG_LEVEL=error",
	)
	served := make(chan error, 1)
	go func() {
		err := options.Serve(ctx, s.environ, listener)
		end(err)
		served <- err
	}()
	err = s.playStory(ctx)
	end(nil)
	if failure := <-served; failure != nil && !errors.Is(failure, context.Canceled) {
		return fmt.Errorf("the server: %w", failure)
	}
	return err
}
