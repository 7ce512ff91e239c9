"""The columns that survey platforms add to an export, which say nothing of the answers."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class _Platform(NamedTuple):
    """It is known by two of its `marks`, and then adds those and the `others`.

    Both are patterns for a whole name in lower case, with `_` for all but letters, digits and `:`.
    """

    name: str
    marks: str
    others: str


_PLATFORMS = (
    _Platform(
        "Qualtrics",
        r"response_?id|recorded_?date|duration_?in_?seconds|user_?language|distribution_?channel"
        r"|location_?l(at|ong)itude|recipient_?((first|last)_?name|email)|.+_page_?submit"
        r"|q_(recaptcha|relevantid|total_?duration|ballotbox|straightlining|unanswered).*",
        r"(start|end)_?date|status|response_type|ip_?address|progress|finished|location_?accuracy"
        r"|external_?(data_?)?reference|.+_((first|last)_?click|click_?count)|.+_do(_q?\d+)+|q\d+_do"
        r"|fl_\d+_do(_.+)?|.+_display_order.*"
        r"|(q\d+|.*meta.*)_(browser|version|operating_?system|resolution)",
    ),
    _Platform(
        "LimeSurvey",
        r"submitdate|lastpage|startlanguage|datestamp|ipaddr|refurl|date_submitted|last_page"
        r"|start_language|date_last_action|interviewtime",
        r"id|response_id|seed|token|access_code|startdate|date_started|ip_address|referrer_url"
        r"|total_time|grouptime\d+|(group|question)_time:.*|.*\dtime",
    ),
    _Platform(
        "SurveyMonkey",
        r"respondent_?id|collector_?id|custom_data(_\d+)?",
        r"(start|end)_?date|date_(created|modified)|ip_?address|email_address|(first|last)_name",
    ),
    _Platform(
        "REDCap",
        r"record_id|redcap_(event_name|repeat_inst(rument|ance)|survey_identifier)"
        r"|redcap_data_access_group",
        r".+_(complete|timestamp)",
    ),
    _Platform(
        "KoboToolbox or ODK",
        r"submission_?(time|date)|validation_status|submitted_by|deviceid|(meta_)?instanceid|uuid",
        r"start|end|today|id|status|notes|tags|index|(form_?)?version|submitter(id|name)|edits"
        r"|attachments(present|expected)|reviewstate|.*_(latitude|longitude|altitude|precision)",
    ),
    _Platform(
        "SoSci Survey",
        r"questnnr|time_sum|lastdata|maxpage|missrel|time_rsi",
        r"case|serial|ref|mode|started|time\d{3}|mailsent|finished|q_viewer|lastpage|missing"
        r"|deg_time|status",
    ),
    _Platform(
        "Alchemer",
        r"time_started|legacy_comments|sessionid|referer",
        r"response_id|date_submitted|status|contact_id|comments|language|user_agent|tags"
        r"|ip_address|latitude|longitude|country|city|state_region|postal",
    ),
)


def platform_columns(names: Iterable[str]) -> dict[str, str]:
    """For each of a table's columns that a platform added, that platform's name."""
    keys = {name: re.sub(r"(?:_|[^\w:])+", "_", name.casefold()).strip("_") for name in names}
    found: dict[str, str] = {}
    for platform in _PLATFORMS:
        if sum(bool(re.fullmatch(platform.marks, key)) for key in keys.values()) > 1:
            pattern = re.compile(f"{platform.marks}|{platform.others}")
            found |= {name: platform.name for name, key in keys.items() if pattern.fullmatch(key)}
    return found
