package e2e

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

var screenshots = flag.String("screenshots", "", "a `directory` for pictures of the pages that the browser tests open")

// browser is headless Chromium. It resolves no name, so it reaches only the test's own servers.
type browser struct {
	t   testing.TB
	ctx context.Context
}

// newBrowser fails the test at its end if a page broke its content security policy.
func newBrowser(t testing.TB) *browser {
	t.Helper()
	program, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not installed")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 4*patience)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program),
		chromedp.WSURLReadTimeout(patience), chromedp.Flag("no-proxy-server", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	b := &browser{t, ctx}
	b.Size(1280, 800)

	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for message, err := range messages {
			if err == nil && (message.Source == "security" || strings.Contains(message.URL, "/static/")) {
				t.Errorf("the browser complained: %s", message.Text)
			}
		}
	}()
	t.Cleanup(func() {
		cancel()
		<-read
	})
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, steps...))
}

// follow takes steps that lead to another page, and waits for it.
func (b *browser) follow(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	if _, err := chromedp.RunResponse(ctx, steps...); err != nil {
		b.t.Fatalf("%v, on a page that says:\n%s", err, b.Text())
	}
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	must(b.t, err)
	return value
}

// Open goes to an address.
func (b *browser) Open(url string) {
	b.t.Helper()
	b.follow(chromedp.Navigate(url))
}

// Click follows the link or button with a text.
func (b *browser) Click(text string) {
	b.t.Helper()
	b.follow(chromedp.Click(fmt.Sprintf(`(//a|//button)[normalize-space()=%q]`, text)))
}

// Submit types into a field, and presses Enter.
func (b *browser) Submit(field, text string) {
	b.t.Helper()
	input := chromedp.CSS("input[name=" + field + "]")
	evaluate[string](b, fmt.Sprintf(`document.querySelector(%q).value = ""`, input))
	b.follow(chromedp.SendKeys(input, text+"\r"))
}

// SignIn signs in through the simulator.
func (b *browser) SignIn(url, login string) {
	b.t.Helper()
	b.Open(url)
	b.Click("Sign in with GitHub")
	b.Click(login)
}

// Text returns what the page shows.
func (b *browser) Text() string {
	text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
	return text
}

// Size sets the window's size.
func (b *browser) Size(width, height int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height, chromedp.EmulateScale(1.5)))
}

// Theme is "light" or "dark".
func (b *browser) Theme(theme string) {
	b.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}}
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features})
	must(b.t, err)
}

// WantPage checks that the page says some things, fits the window and labels its fields. With -screenshots it saves a picture.
func (b *browser) WantPage(name string, parts ...string) {
	b.t.Helper()
	wantText(b.t, b.Text(), parts...)
	if extra := evaluate[int](b, "document.documentElement.scrollWidth - innerWidth"); extra > 0 {
		b.t.Errorf("%s is %d pixels wider than the window", name, extra)
	}
	n := evaluate[int](b, `[...document.querySelectorAll("input:not([type=hidden]), select")].filter(f => !f.labels.length).length`)
	if n > 0 {
		b.t.Errorf("%s has %d fields without a label", name, n)
	}
	if *screenshots != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o644))
	}
}

// WantPageOnEveryScreen is [browser.WantPage] on a small phone, in the dark, and last in a light window of the usual size.
func (b *browser) WantPageOnEveryScreen(name string, parts ...string) {
	b.t.Helper()
	b.Size(320, 1000)
	b.WantPage(name+"-phone", parts...)
	b.Size(1280, 800)
	for _, theme := range []string{"dark", "light"} {
		b.Theme(theme)
		b.WantPage(name+"-"+theme, parts...)
	}
}
