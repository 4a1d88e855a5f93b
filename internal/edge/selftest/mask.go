package selftest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A recording keeps a string only if it is known to be no name and no secret. Every other string, and every id, gets a
// stand-in that is the same throughout the file.
const (
	orgStandIn  = "scratch-org"
	repoStandIn = "scratch-repo"
	timeStandIn = "2000-01-01T00:00:00Z"
	textStandIn = "text-%d"
	// firstStandIn is below each id's stand-in. Ids up to lastBuiltIn are GitHub's own, such as those of its roles.
	firstStandIn = 1_000_000_000
	lastBuiltIn  = 5
)

// githubWords are values that GitHub defines or the samples use, and that are kept under any key.
const githubWords = `true false all none private public internal selected enabled disabled not_set active evaluate enforced
	unenforced read write admin pull push triage maintain member maintainer direct closed open secret always web json form fork
	merge squash rebase contains token username_password repo context run_id job_workflow_ref repository_id
	repository_visibility runner_environment ededed ffffff 100644 ******** organization team user free enterprise
	repository invalid duplicate head:readme.md`

var (
	// enumKey matches the keys whose values GitHub defines, and enumValue what such a value looks like.
	enumKey   = regexp.MustCompile(`^(__typename|(\w+_)?type|state|status|target|enforcement|code|field|resource)$`)
	enumValue = regexp.MustCompile(`^[A-Za-z_]{1,50}$`)
	ownText   = regexp.MustCompile(`(?i)^(\d{0,3}|(refs/heads/|plumbline/|https://|HEAD:)*` +
		`plumbline[-_]selftest[-_]tmp[\w ./<>()-]*)$`)
	idKey  = regexp.MustCompile(`(^|_)ids?$|Id$`)
	quoted = regexp.MustCompile(`"[^"]*"`)
	// addresses matches what a message may hold without any answer having shown it: URLs, e-mail and IP addresses, tokens.
	addresses = regexp.MustCompile(`\w+://\S+|\S+@\S+|\b\d+(\.\d+){3}\b|\b[\da-f]*(:[\da-f]*){3,}|\b(gh[pousr]|github_pat)_\S+`)
	// cited matches the parts of a message in which GitHub puts a name or an id: quotations, and long numbers.
	cited = regexp.MustCompile(`\B'[^']*'\B|"[^"]*"|“[^”]*”|` + "`[^`]*`" + `|\b\d{4,}\b`)
	word  = regexp.MustCompile(`[\pL\pN_-]+|[^\pL\pN_-]`)
)

// mask gives out the stand-ins.
type mask struct {
	org, repo string
	words     []string
	// standIns goes by the lower case of a text or an id.
	standIns map[string]string
	// readable has, in lower case, the keys and values that the recording shows as they are.
	readable map[string]bool
	// prose has the texts that stay readable, and lose only the names in them once all names are known.
	prose []*string
}

func newMask(org, repo string) *mask {
	standIns := map[string]string{strings.ToLower(repo): repoStandIn, strings.ToLower(org): orgStandIn}
	return &mask{org: org, repo: repo, words: strings.Fields(githubWords), standIns: standIns, readable: map[string]bool{}}
}

func (m *mask) exchanges(all []rawExchange) []Exchange {
	masked := make([]Exchange, len(all))
	for i, e := range all {
		m.standIn(e.token)
		masked[i] = Exchange{Check: e.check, Method: e.method, Status: e.status}
		masked[i].Request = m.body(e.request, false)
		masked[i].Answer = m.body(e.answer, e.status >= http.StatusBadRequest)
	}
	for i, e := range all {
		masked[i].Path = m.path(e.path, e.query)
	}
	for _, text := range m.prose {
		*text = m.message(*text)
	}
	return masked
}

// message returns one of GitHub's error messages without the names in it, even those that no answer has shown.
func (m *mask) message(text string) string {
	hideWords := func(text string, isName func(lower string) bool) string {
		return word.ReplaceAllStringFunc(text, func(each string) string {
			lower := strings.ToLower(each)
			if !strings.ContainsFunc(each, isLetterOrDigit) || m.readable[lower] || m.standIns[lower] != "" || !isName(lower) {
				return each
			}
			return "…"
		})
	}
	text = cited.ReplaceAllStringFunc(addresses.ReplaceAllString(text, "…"), func(part string) string {
		return hideWords(part, func(string) bool { return true })
	})
	// An enterprise or a managed user is often named after the org, as in acme-corp and ann_acme.
	parts := func(name string) []string {
		return strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !isLetterOrDigit(r) })
	}
	isPartOfOrg := func(part string) bool { return slices.Contains(parts(m.org), part) }
	return m.within(hideWords(text, func(lower string) bool { return slices.ContainsFunc(parts(lower), isPartOfOrg) }))
}

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsNumber(r) }

func (m *mask) body(raw []byte, isFailure bool) any {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var value any
	if decoder.Decode(&value) != nil {
		return nil // It is empty, or a page from a proxy.
	}
	return m.value("", value, isFailure)
}

func (m *mask) value(key string, value any, isFailure bool) any {
	switch value := value.(type) {
	case map[string]any:
		return m.object(key, value, isFailure)
	case []any:
		for i, item := range value {
			value[i] = m.value(key, item, isFailure)
		}
	case json.Number:
		if number, _ := value.Int64(); idKey.MatchString(key) && number > lastBuiltIn {
			return m.id(value.String())
		}
	case string:
		// The path of a GraphQL error has only the query's own words, and a stand-in for one would also replace it in URLs.
		if isFailure && (key == "message" || key == "errors" || key == "path") {
			m.prose = append(m.prose, &value)
			return &value
		}
		return m.text(key, value)
	}
	return value
}

func (m *mask) object(key string, object map[string]any, isFailure bool) map[string]any {
	masked := map[string]any{}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		query, isText := object[name].(string)
		switch {
		case key == "custom_properties":
			// Here the keys are names too.
			masked[m.text("", name)] = m.value("", object[name], false)
		case isLink(name):
		case key == "" && name == "query" && isText:
			masked[name] = quoted.ReplaceAllStringFunc(query, func(text string) string {
				return `"` + m.text("", text[1:len(text)-1]) + `"`
			})
		default:
			m.readable[strings.ToLower(name)] = true
			masked[name] = m.value(name, object[name], isFailure || key == "" && name == "errors")
		}
	}
	return masked
}

// isLink recognizes the fields that a recording leaves out. They are most of an answer's size.
func isLink(key string) bool { return strings.HasSuffix(key, "_url") || key == "_links" }

func (m *mask) text(key, text string) string {
	isRepo := strings.EqualFold(text, m.repo)
	switch {
	case isRepo && (key == "repo" || key == "name" || text == m.repo && !strings.EqualFold(text, m.org)):
		return repoStandIn
	case strings.EqualFold(text, m.org):
		return orgStandIn
	case isRepo:
		return strings.ToUpper(repoStandIn) // A probe sends the name in another letter case.
	case slices.Contains(m.words, strings.ToLower(text)), ownText.MatchString(text),
		enumKey.MatchString(key) && enumValue.MatchString(text):
		m.readable[strings.ToLower(text)] = true
		return text
	}
	if _, err := time.Parse(time.RFC3339, text); err == nil {
		return timeStandIn
	}
	return m.standIn(text)
}

func (m *mask) standIn(text string) string {
	key := strings.ToLower(text)
	if m.standIns[key] == "" {
		m.standIns[key] = fmt.Sprintf(textStandIn, len(m.standIns))
	}
	return m.standIns[key]
}

func (m *mask) id(digits string) json.Number {
	if _, err := strconv.Atoi(m.standIns[digits]); err != nil {
		m.standIns[digits] = strconv.Itoa(firstStandIn + len(m.standIns))
		// Without this, the next id could get the same number.
		m.standIns[m.standIns[digits]] = m.standIns[digits]
	}
	return json.Number(m.standIns[digits])
}

// path relies on every name in a path having been in an answer.
func (m *mask) path(path, query string) string {
	// The org and the repository may have one name.
	before, after, inRepo := strings.Cut(path+"/", "/repos/"+m.org+"/"+m.repo+"/")
	if inRepo {
		path = strings.TrimSuffix(m.within(before)+"/repos/"+orgStandIn+"/"+repoStandIn+"/"+m.within(after), "/")
	} else {
		path = m.within(path)
	}
	values, _ := url.ParseQuery(query)
	for name := range values {
		if name != "per_page" {
			values.Set(name, m.within(values.Get(name)))
		}
	}
	return strings.TrimSuffix(path+"?"+values.Encode(), "?")
}

// within replaces each run of whole words that has a stand-in, the longest first.
func (m *mask) within(text string) string {
	const mostWords = 60
	var out strings.Builder
	for words := word.FindAllString(text, -1); len(words) > 0; {
		count, replacement := 1, words[0]
		for n := min(len(words), mostWords); n > 0; n-- {
			run := strings.ToLower(strings.Join(words[:n], ""))
			if standIn := m.standIns[run]; standIn != "" && strings.Trim(run, "/. ") != "" {
				count, replacement = n, standIn
				break
			}
		}
		out.WriteString(replacement)
		words = words[count:]
	}
	return out.String()
}
