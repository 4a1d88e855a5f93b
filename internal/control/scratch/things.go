package scratch

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/fields"
)

// Thing is a type of thing that the selftest makes, finds again by its name, and deletes.
type Thing struct {
	// Noun tells it from every other, and completes "It makes …".
	Noun string
	// List is the path of the list, and Envelope its key if GitHub wraps it in an object.
	List, Envelope string
	// NameField has the name that [Owns] knows, and AddressField the last segment of its path. They default to name and id.
	// NameField may list several fields with spaces between them, of which one is enough.
	NameField, AddressField string
	// Path, if set, is the path of one that is not below the list. It has %s for the address.
	Path string
	// Search, if set, takes the place of all those.
	Search func(context.Context, Org) ([]Found, error)
}

// Found is one thing of the selftest's that is on GitHub.
type Found struct {
	// Address is GitHub's id or name for it.
	Name, Address string
	Delete        Step
}

// Find returns those of the things on GitHub that are the selftest's.
func (t Thing) Find(ctx context.Context, o Org) (found []Found, err error) {
	if t.Search != nil {
		return t.Search(ctx, o)
	}
	items, err := o.List(ctx, t.List, t.Envelope)
	for _, item := range items {
		address := Text(item[cmp.Or(t.AddressField, "id")])
		for field := range strings.FieldsSeq(cmp.Or(t.NameField, "name")) {
			if name := Text(item[field]); Owns(name) {
				found = append(found, Found{name, address, Request("DELETE "+t.path(address), "")})
				break
			}
		}
	}
	return found, err
}

func (t Thing) path(address string) string {
	if t.Path != "" {
		return fmt.Sprintf(t.Path, url.PathEscape(address))
	}
	list, _, _ := strings.Cut(t.List, "?")
	return list + "/" + url.PathEscape(address)
}

// Add returns the step that makes one by a POST to the list.
func (t Thing) Add(body string) Step {
	return func(ctx context.Context, o Org) error {
		_, _, err := t.Make(ctx, o, body)
		return err
	}
}

// Make makes one by a POST to the list, and returns its path and GitHub's answer.
func (t Thing) Make(ctx context.Context, o Org, body string) (path string, made fields.Set, err error) {
	list, _, _ := strings.Cut(t.List, "?")
	made, err = o.Object(ctx, "POST "+list, body)
	field := cmp.Or(t.AddressField, "id")
	if err != nil || Text(made[field]) == "" {
		return "", nil, cmp.Or(err, Dropped("the "+field+" of "+t.Noun))
	}
	path = t.path(Text(made[field]))
	if t.AddressField == "" {
		o.OnMake(path)
	}
	return path, made, nil
}

// Edit returns the step that sends a request to the one that the selftest has made.
func (t Thing) Edit(method, body string) Step {
	return func(ctx context.Context, o Org) error {
		found, err := t.Find(ctx, o)
		if err != nil || len(found) == 0 {
			return cmp.Or(err, fmt.Errorf("GitHub does not list %s that was just made", t.Noun))
		}
		return o.Send(ctx, method+" "+t.path(found[0].Address), body)
	}
}

// Text returns a string or a whole number of an answer as text, and "" for anything else.
func Text(value any) string {
	if number, is := value.(float64); is {
		return strconv.FormatFloat(number, 'f', -1, 64)
	}
	text, _ := value.(string)
	return text
}

// Setting is one field, a switch or a number, that is there before the selftest and gets its value back afterwards.
type Setting struct {
	// Noun completes "It changes …".
	Noun string
	// Path is read with GET, and written with Method. Field has at most 27 characters, and no other Setting has it.
	Method, Path, Field string
	// Other gives a number's value for the sample. A switch gets its opposite.
	Other func(float64) float64
}

// Team is a team without members, which several kinds need.
func Team() Thing { return Thing{Noun: "a team", List: "{org}/teams", AddressField: "slug"} }

// TeamWithRead makes the [Team], gives it the read role in the scratch repository, and returns its id.
func TeamWithRead(ctx context.Context, o Org) (id string, err error) {
	path, team, err := Team().Make(ctx, o, `{"name": "$NAME", "privacy": "closed"}`)
	if err != nil {
		return "", err
	}
	return Text(team["id"]), o.Send(ctx, "PUT "+path+"/repos/$ORG/$REPO", `{"permission": "pull"}`)
}
