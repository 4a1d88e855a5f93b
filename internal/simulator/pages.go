package simulator

import (
	"html/template"
	"net/http"
	"net/url"
	"strings"
)

// A prompt is a page of the web host that asks a person to choose. Each choice posts name=choice to the page's own address.
type prompt struct {
	Title, Text, Name string
	Choices           []string
}

var promptPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">
<title>{{.Title}} · Simulated GitHub</title>
<style>
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 26rem; margin: 12vh auto; padding: 1rem; text-align: center }
button { display: block; width: 100%; margin: .5rem 0; padding: .6rem; font: inherit; cursor: pointer }
</style>
<small>Simulated GitHub</small><h1>{{.Title}}</h1><p>{{.Text}}</p>
<form method="post">{{range .Choices}}<button name="{{$.Name}}" value="{{.}}">{{.}}</button>{{end}}</form></html>`))

// page serves a route of the web host, under the lock.
func (s *Sim) page(pattern string, handle http.HandlerFunc) {
	s.web.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		if err := r.ParseForm(); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		defer s.writing()()
		handle(w, r)
	})
}

func (p prompt) show(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_ = promptPage.Execute(w, p)
}

// sendBack returns the browser to one of the App's addresses.
func sendBack(w http.ResponseWriter, r *http.Request, address string, query url.Values) {
	separator := "?"
	if strings.Contains(address, "?") {
		separator = "&"
	}
	http.Redirect(w, r, address+separator+query.Encode(), http.StatusFound)
}
