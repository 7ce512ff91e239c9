"""The letters beyond ASCII that languages use, and the legacy code pages that hold them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Alphabet:
    """A language's `letters`, roughly from commonest to rarest.

    `share` says how likely the language is among those of its code page. A script of thousands
    of characters lists the commonest only, and has the rest of its everyday ones in `everyday`:
    a codec, and the first and last of their codes in it.
    """

    letters: str
    share: float = 1.0
    everyday: tuple[str, bytes, bytes] | None = None


WESTERN = (
    Alphabet("éáíóüöäñèçãøåúàêßôâæëïîõûòùìšžœÿ"),
    Alphabet("üäößé"),
    Alphabet("éèàêçôîâûùëïœ"),
    Alphabet("óíáéñúü"),
    Alphabet("ãçáéíóêúõâôà"),
    Alphabet("àèùòéì"),
    Alphabet("äåöé"),
    Alphabet("øåæé"),
    Alphabet("äõüöšž", 0.03),
    Alphabet("ðáíóþæöúéý", 0.01),
)
_CENTRAL = (
    Alphabet("łężąóśćńź"),
    Alphabet("íáěéřžčýšůúňťďó"),
    Alphabet("áíčýžšéúľťňôäóďĺŕ", 0.5),
    Alphabet("éáőöóüíúű"),
    Alphabet("čćšžđ"),
    Alphabet("ăşţîâ"),
)
_TURKISH = (Alphabet("ıüşçğöİâî"),)
_BALTIC = (Alphabet("ėšųįžąūčę"), Alphabet("āēīšūņļžķčģ"))
_CYRILLIC = (
    Alphabet("оеаинтсрвлкмдпуяыьгзбчйжхшюцщэфёъ"),
    Alphabet("оаніиветрскльудмпязчбгйжхцшюєїщфґ", 0.3),
    Alphabet("аиоенрстјвдкулмпзгбшчцжћњљхђфџ", 0.1),
)
_GREEK = (Alphabet("αοιετνηρσκπυμςλίάόέγδωήύχθφώβξζψϊϋΐ"),)
_HEBREW = (Alphabet("יוהלארתמבשנםעדקחכפסןגטצזךףץ"),)
_ARABIC = (Alphabet("اليمونرتبةعدسهفكقأحجشطصىخإثزضذغئءظآؤپچگکژ"),)
_THAI = (Alphabet("านรอกเง่มย้ัวลิดทสีตะปบคหแพขจใไชืุู็์โำศถึญซผธณษภฟฉฐฝ"),)
_JAPANESE = (
    Alphabet(
        "男女性別年齢名前人日本大中小学生東京都道府県市区町村会社員数高低無有不明回答歳代月地域"
        "収入山田川野阪北海神奈福岡職業満足度婚既未他上下円国部子"
        "ーのいんンスしるトにはなルかたてイラクとでうをリ",
        everyday=("euc_jp", b"\xa4\xa1", b"\xcf\xd3"),
    ),
)
_CHINESE = (
    "男女性年姓名人的一是否不有在中大小上下高低北京海市省地城村收入生本科士工作教育已未婚其他"
    "意非常同好月日分金王李林黄新台南西山江州天深成都部家用年度般知道很和了我"
)
_SIMPLIFIED = (
    Alphabet(
        _CHINESE + "别龄区学历职业国东广满数岁号类户张刘陈县镇级额员",
        everyday=("gb2312", b"\xb0\xa1", b"\xd7\xf9"),
    ),
)
_TRADITIONAL = (
    Alphabet(
        _CHINESE + "別齡區學歷職業國東臺滿數歲號類戶張劉陳縣雄級額員",
        everyday=("big5", b"\xa4\x40", b"\xc6\x7e"),
    ),
)
_KOREAN = (
    Alphabet(
        "남여성자별나이연령름지역서울부산대구인천광주전경기도시군동소득학교직업가다의는에하고"
        "한사은을로리수정김박최예아니오만족불보통매우음없있년월일세원회무상중미혼제강충북점녀",
        everyday=("euc_kr", b"\xb0\xa1", b"\xc8\xfe"),
    ),
)

MIXED = "utf-8 and cp1252"
"""Stands for a file whose lines come from both, as when one was appended to another."""

CODE_PAGES: dict[str, tuple[float, tuple[Alphabet, ...]]] = {
    "cp1252": (1.0, WESTERN),
    MIXED: (0.01, WESTERN),
    "mac_roman": (0.01, WESTERN),
    "cp850": (0.005, WESTERN),
    "cp1250": (0.05, _CENTRAL),
    "iso8859_2": (0.004, _CENTRAL),
    "cp852": (0.0005, _CENTRAL),
    "cp1254": (0.1, _TURKISH),
    "cp1257": (0.01, _BALTIC),
    "cp1251": (0.05, _CYRILLIC),
    "koi8_r": (0.005, _CYRILLIC),
    "cp866": (0.003, _CYRILLIC),
    "iso8859_5": (0.0005, _CYRILLIC),
    "cp1253": (0.02, _GREEK),
    "cp1255": (0.02, _HEBREW),
    "cp1256": (0.02, _ARABIC),
    "cp874": (0.005, _THAI),
    "cp932": (0.05, _JAPANESE),
    "euc_jp": (0.003, _JAPANESE),
    "gb18030": (0.05, _SIMPLIFIED),
    "cp950": (0.02, _TRADITIONAL),
    "cp949": (0.03, _KOREAN),
}
"""For each code page, a rough guess at how common it is beside Windows-1252, and its languages."""
