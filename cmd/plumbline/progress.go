package main

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// showProgress reports a status on w until stop is called: on a terminal in one line that is redrawn and then
// erased, and elsewhere in a new line every few seconds. A run that ends soon shows nothing.
func showProgress(w io.Writer, status func() string) (stop func()) {
	every, format := 5*time.Second, "%s (%s)\n"
	terminal := isTerminal(w)
	if terminal {
		every, format = 200*time.Millisecond, "\r%s (%s)\x1b[K"
	}
	started, done := time.Now(), make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		tick := time.NewTicker(every)
		defer tick.Stop()
		for {
			select {
			case <-tick.C:
				fmt.Fprintf(w, format, prose.Cut(escape.Terminal(status()), 70), time.Since(started).Round(time.Second))
			case <-done:
				if terminal {
					fmt.Fprint(w, "\r\x1b[K")
				}
				return
			}
		}
	})
	return func() {
		close(done)
		running.Wait()
	}
}
