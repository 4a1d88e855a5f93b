package store

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Filter picks journal entries. What is zero picks all.
type Filter struct {
	Orgs  []int64
	Types []EntryType
	// Control keeps the entries of one control, and Controls those of any of several.
	Control      string
	Controls     []string
	Seq          int64
	Since, Until time.Time
	// After keeps the entries with a higher number.
	After int64
	// Reason keeps the writes that were made for it.
	Reason Reason
	// Actor keeps the entries that a person asked for or caused, even if the cause was found later.
	Actor string
	// Limit keeps the newest entries, after Skip of them.
	Limit, Skip int

	// repo is set by [Queries.NarrowToRepo]. repoIDs has, by org, the repository that is called so now.
	repo    string
	repoIDs map[int64]int64
}

// NarrowToRepo makes a filter keep the entries about a repository, written NAME or ORG/NAME. Those are the entries under that
// name, and those of the repository that has the name now, whatever it or its org was called then. Set the filter's orgs first.
// The caveat tells people what the result lacks.
func (q Queries) NarrowToRepo(ctx context.Context, f *Filter, repo string) (caveat string, err error) {
	if repo == "" {
		return "", nil
	}
	orgs, err := q.Orgs(ctx)
	if err != nil {
		return "", err
	}
	login, name, namesOrg := strings.Cut(repo, "/")
	if !namesOrg {
		name = repo
	}
	f.repo, f.repoIDs = repo, map[int64]int64{}
	for _, org := range orgs {
		if len(f.Orgs) > 0 && !slices.Contains(f.Orgs, org.ID) || namesOrg && !strings.EqualFold(org.Login, login) {
			continue
		}
		if id, err := q.RepoNamed(ctx, org.ID, name); err != nil {
			return "", err
		} else if id != 0 {
			f.repoIDs[org.ID] = id
		}
	}
	caveat = "Changes to the organization itself, such as to its rulesets, can affect a repository too, and are not listed."
	if len(f.repoIDs) == 0 {
		caveat = "No repository is known by that name now, so only the changes made under it are listed. " + caveat
	}
	return caveat, nil
}

// where returns the filter as a condition on the table `journal j`. The two databases share no way to look inside JSON, so
// it looks for the text that encodes a field.
func (f Filter) where() (where string, args []any) {
	where, args = `j.at >= $1`, []any{millis(f.Since)}
	and := func(condition string, all []any) { where, args = where+" AND "+condition, all }
	param := func(value any) string {
		args = append(args, value)
		return fmt.Sprintf("$%d", len(args))
	}
	has := func(doc, text string) string {
		literal := strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(strings.ToLower(text))
		return `LOWER(` + doc + `) LIKE ` + param("%"+literal+"%") + ` ESCAPE '!'`
	}
	if len(f.Orgs) > 0 {
		and(among("j.org", f.Orgs, args...))
	}
	if len(f.Types) > 0 {
		and(among("j.type", f.Types, args...))
	}
	if f.Control != "" {
		where += " AND j.control = " + param(f.Control)
	}
	if len(f.Controls) > 0 {
		and(among("j.control", f.Controls, args...))
	}
	if f.Seq != 0 {
		where += " AND j.seq = " + param(f.Seq)
	}
	if f.After != 0 {
		where += " AND j.seq > " + param(f.After)
	}
	if !f.Until.IsZero() {
		where += " AND j.at < " + param(millis(f.Until))
	}
	if f.Reason != "" {
		where += " AND j.doc LIKE " + param(`%"reason":"`+string(f.Reason)+`"%`)
	}
	if f.repo != "" {
		named := encodedField("repo", f.repo)
		if org, repo, namesOrg := strings.Cut(f.repo, "/"); namesOrg {
			named = encodedField("org", org) + "," + encodedField("repo", repo)
		}
		where += " AND (" + has("j.doc", named) + f.orByRepoID() + ")"
	}
	if f.Actor != "" {
		login := strings.TrimPrefix(f.Actor, "@")
		cause := `"cause":{` + encodedField("actor", login)
		where += " AND (" + strings.Join([]string{
			has("j.doc", encodedField("by", login)), has("j.doc", encodedField("by", login+OnCommandLine)), has("j.doc", cause),
			`EXISTS (SELECT 1 FROM journal a WHERE a.org = j.org AND a.ref = j.seq AND a.type = 'attribution' AND ` +
				has("a.doc", cause) + `)`,
		}, " OR ") + ")"
	}
	return where, args
}

// orByRepoID is one CASE, since an OR for each of a thousand orgs would be too deep for SQLite.
func (f Filter) orByRepoID() string {
	if len(f.repoIDs) == 0 {
		return ""
	}
	var cases strings.Builder
	for org, repo := range f.repoIDs {
		fmt.Fprintf(&cases, ` WHEN %d THEN '%%"repo_id":%d,"control":%%'`, org, repo)
	}
	return " OR j.doc LIKE CASE j.org" + cases.String() + " ELSE '' END"
}

// OnCommandLine follows the name of someone who ran a command, and who is known only by their account on that machine.
const OnCommandLine = " (command line)"

func encodedField(name, value string) string {
	encoded, _ := json.Marshal(value)
	return `"` + name + `":` + string(encoded)
}

func (f Filter) window() string {
	if f.Limit <= 0 {
		return ""
	}
	return fmt.Sprintf(" LIMIT %d OFFSET %d", f.Limit, f.Skip)
}

// MatchControls returns the ids that someone may mean by a text: the id itself, or else those with that name after their
// kind, or else all that contain it.
func MatchControls(text string, ids []string) []string {
	plain := func(s string) string { return strings.ToLower(strings.Join(strings.Fields(s), " ")) }
	for _, fits := range []func(id string) bool{
		func(id string) bool { return id == text },
		func(id string) bool { return plain(id) == plain(text) },
		func(id string) bool { return strings.HasSuffix(plain(id), "/"+plain(text)) },
		func(id string) bool { return strings.Contains(plain(id), plain(text)) },
	} {
		if matched := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return !fits(id) }); len(matched) > 0 {
			return matched
		}
	}
	return nil
}
