package web

import (
	"context"
	"html"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/github"
)

func newTestSetup(config SetupConfig) *Setup {
	config.ProbeDatabase = func(context.Context) error { return nil }
	return NewSetup(config)
}

func TestAnAppOnGHEComIsNeverPublic(t *testing.T) {
	t.Parallel()
	for web, want := range map[string]string{"https://github.com": `"public":true`, "https://acme.ghe.com": `"public":false`} {
		setup, page := newTestSetup(SetupConfig{GitHub: github.Options{Host: github.Host{Web: web}}}), httptest.NewRecorder()
		setup.ServeHTTP(page, httptest.NewRequest(http.MethodGet, setup.Path()+"&org=acme&public=on", nil))
		if !strings.Contains(html.UnescapeString(page.Body.String()), want) {
			t.Errorf("on %s, want %s in:\n%s", web, want, page.Body)
		}
	}
}
