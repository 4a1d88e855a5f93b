package github

import (
	"cmp"
	"encoding/json"
	"net/http"
	"regexp"
	"strings"
	"unicode"
)

const (
	maxMessageRunes = 2000
	minSecretBytes  = 8 // anything shorter would match ordinary words
	hidden          = "[hidden]"
)

var (
	tokenPattern = regexp.MustCompile(`\b(gh[pousr]_|github_pat_)[\w.-]{16,}|\beyJ[\w-]+\.[\w-]+\.[\w-]+`)
	manifestCode = regexp.MustCompile(`(/app-manifests/)[^/]+`)
	secretField  = regexp.MustCompile(`"(?:encrypted_value|secret|client_secret|access_token)":("(?:[^"\\]|\\.)+")`)
)

// explain gives the message and errors in a failure's body. A page from a proxy gives only the status.
func explain(status int, body []byte) string {
	var failure struct {
		Message string          `json:"message"`
		Errors  json.RawMessage `json:"errors"`
	}
	_ = json.Unmarshal(body, &failure)
	message := cmp.Or(failure.Message, http.StatusText(status))
	if details := detail(failure.Errors); details != "" && details != message {
		return message + ": " + details
	}
	return message
}

// detail renders GitHub's `errors`: a string, an object, or a list of either.
func detail(raw json.RawMessage) string {
	var (
		text   string
		list   []json.RawMessage
		object struct{ Resource, Field, Code, Message string }
	)
	switch {
	case json.Unmarshal(raw, &text) == nil:
		return text
	case json.Unmarshal(raw, &list) == nil:
		details := make([]string, len(list))
		for i, item := range list {
			details[i] = detail(item)
		}
		return strings.Join(details, "; ")
	case json.Unmarshal(raw, &object) == nil && cmp.Or(object.Message, object.Code) != "":
		problem := cmp.Or(object.Message, object.Code)
		if subject := cmp.Or(object.Field, object.Resource); subject != "" {
			return subject + ": " + problem
		}
		return problem
	}
	return string(raw)
}

// scrub makes text from outside fit for a log: one bounded line, without tokens or the given secrets.
func scrub(text string, secrets ...string) string {
	for _, secret := range secrets {
		if len(secret) >= minSecretBytes {
			text = strings.ReplaceAll(text, secret, hidden)
		}
	}
	text = manifestCode.ReplaceAllString(tokenPattern.ReplaceAllString(text, hidden), "${1}"+hidden)
	words := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	runes := []rune(strings.Join(words, " "))
	if len(runes) > maxMessageRunes {
		return string(runes[:maxMessageRunes]) + "…"
	}
	return string(runes)
}

// secretsIn lists what a request carried that an answer must not be allowed to echo.
func secretsIn(req *http.Request) []string {
	_, token, _ := strings.Cut(req.Header.Get("Authorization"), " ")
	secrets := []string{token}
	if req.GetBody == nil {
		return secrets
	}
	if body, err := req.GetBody(); err == nil {
		sent, _ := readAtMost(body, maxBodyBytes)
		for _, match := range secretField.FindAllSubmatch(sent, -1) {
			// A webhook's secret is sent as it is, and JSON escapes some of its characters.
			var plain string
			_ = json.Unmarshal(match[1], &plain) // The body is JSON of the client's own making.
			secrets = append(secrets, plain, strings.Trim(string(match[1]), `"`))
		}
	}
	return secrets
}
