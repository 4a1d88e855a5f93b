package query

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

const (
	created = "created"
	// maxTerms keeps the SQL for a query within what a database accepts.
	maxTerms = 100
	// maxTermLength is in characters. The longest name of a repository, with its owner, has 140.
	maxTermLength = 1000
)

var actionForm = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*$`)

// Error is a fault in a query.
type Error struct {
	// Column is where the faulty Term starts, in characters from 1.
	Column  int
	Term    string
	Message string
}

func (e *Error) Error() string {
	return fmt.Sprintf("%#q at character %d: %s", e.Term, e.Column, e.Message)
}

// Parse reads a search such as `action:repo -actor:hubot created:>=2026-01-01`. Its error is an [*Error].
func Parse(text string) (Query, error) {
	query := Query{Fields: map[Field]Filter[string]{}}
	for i, term := range split(text) {
		if runes := []rune(term.text); len(runes) > maxTermLength {
			message := fmt.Sprintf("a term may have %d characters at most", maxTermLength)
			return Query{}, &Error{Column: term.column, Term: string(runes[:40]), Message: message}
		}
		err := query.add(term)
		if i == maxTerms {
			err = fmt.Errorf("a query may have %d terms at most", maxTerms)
		}
		if err != nil {
			return Query{}, &Error{Column: term.column, Term: term.text, Message: err.Error()}
		}
	}
	query.Created.Any = joinBounds(query.Created.Any)
	return query, nil
}

type term struct {
	text   string
	column int
}

// split cuts at the spaces outside quotes. Phones and editors curl quotes, so those count too.
func split(text string) []term {
	var terms []term
	runes := []rune(strings.NewReplacer("“", `"`, "”", `"`).Replace(text))
	for i := 0; i < len(runes) && len(terms) <= maxTerms; i++ {
		start := i
		for quoted := false; i < len(runes) && (quoted || !unicode.IsSpace(runes[i])); i++ {
			quoted = quoted != (runes[i] == '"')
		}
		if i > start {
			terms = append(terms, term{text: string(runes[start:i]), column: start + 1})
		}
	}
	return terms
}

func (q *Query) add(term term) error {
	text, excluded := strings.CutPrefix(strings.ToLower(term.text), "-")
	name, value, qualified := strings.Cut(text, ":")
	qualifiers := []string{
		string(Action), string(Actor), string(User), string(Repo), string(Org), string(Operation), string(Country), created,
	}
	switch {
	case slices.Contains([]string{"and", "or", "not"}, text):
		return errors.New("there are no operators: a space means and, a repeated qualifier means or, and - excludes")
	case !qualified:
		return errors.New("the audit log has no search by text: " +
			"write QUALIFIER:VALUE, such as actor:octocat, and quote a value that has spaces")
	case !slices.Contains(qualifiers, name):
		return unknown("qualifier", name, qualifiers)
	}
	value, err := unquote(value)
	if err != nil {
		return err
	}
	if name == created {
		span, err := parseSpan(strings.ToUpper(value))
		q.Created = q.Created.with(span, excluded)
		return err
	}
	field := Field(name)
	value, err = field.normalize(value)
	q.Fields[field] = q.Fields[field].with(value, excluded)
	return err
}

func unquote(value string) (string, error) {
	quotes := strings.Count(value, `"`)
	if quotes%2 == 1 {
		return "", errors.New("the quote is never closed")
	}
	if quotes == 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = strings.TrimSpace(value[1 : len(value)-1])
	}
	switch {
	case value == "":
		return "", errors.New("a value must follow the colon, with no space before it")
	case strings.Contains(value, `"`):
		return "", errors.New("quotes must go around the whole value")
	case strings.ContainsFunc(value, unicode.IsControl):
		return "", errors.New("the value has a control character")
	}
	return value, nil
}

// normalize refuses the values that could never match, since an empty result would look like a clean log.
func (f Field) normalize(value string) (string, error) {
	if f == Country {
		code, known := CountryCode(value)
		if !known {
			return "", errors.New(`no such country: write its two-letter code or its English name, such as de or "United States"`)
		}
		return code, nil
	}
	if f == Action {
		value = strings.TrimSuffix(value, ".*")
	}
	value = strings.TrimLeft(value, "@")
	operations := []string{"access", "authentication", "create", "modify", "remove", "restore", "transfer"}
	owner, name, _ := strings.Cut(value, "/")
	switch {
	case strings.ContainsAny(value, "*,"):
		return "", fmt.Errorf("a value is no pattern or list: repeat %s: for each one", f)
	case f == Action && !actionForm.MatchString(value):
		return "", errors.New("write a category or a full name, such as team or team.create")
	case f == Operation && !slices.Contains(operations, value):
		return "", unknown("operation", value, operations)
	case f == Repo && (owner == "" || name == "" || strings.Contains(name, "/")):
		return "", errors.New("name the repository with its owner, such as repo:my-org/our-repo")
	case strings.Contains(value, " ") || value == "":
		return "", errors.New("write the name that GitHub has in addresses, which has no spaces")
	}
	return value, nil
}

func unknown(what, given string, known []string) error {
	nearest := slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(given, a) - levenshtein.ComputeDistance(given, b)
	})
	if levenshtein.ComputeDistance(given, nearest) <= 2 {
		return fmt.Errorf("no such %s: did you mean %s?", what, nearest)
	}
	return fmt.Errorf("no such %s: use one of %s", what, strings.Join(known, ", "))
}
